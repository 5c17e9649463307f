"""The constraints of all the pieces in one stack, so that a union costs one compilation.

The faces of a union share most of their constraints, and each is held once. A point belongs to no
piece in particular: it is inside if some piece has it, so a run can pass from face to face.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.geometry.domain import Domain
from jaxdesign.spec.polynomial import Terms

# A constraint whose largest coefficient is 1 may be missed by this. It is far above the rounding
# of a repair, and a sheet is projected onto the space before it is ranked.
_MISS = 1e-11


class ConstraintStack(NamedTuple):
    """A pytree. Its methods take NumPy or JAX arrays of points, (ℓ, n)."""

    constraints: Polynomials  # m of them, in z
    equality: Any  # (m,) bool
    members: Any  # (m, pieces): 1 where the piece has the constraint
    shared: Any  # (m,) bool: every piece has it, and it is no mere range
    # Only the levels in which the pieces differ:
    level_axes: Any  # (L,)
    level_values: Any  # (L,), in z
    level_members: Any  # (L, pieces): 1 where the piece has the level
    level_counts: Any  # (pieces,): how many of these axes have levels in the piece

    @classmethod
    def of(cls, domain: Domain) -> "ConstraintStack":
        n, pieces = len(domain.labels), domain.pieces
        rows: dict[tuple[frozenset, bool], tuple[Terms, list[int]]] = {}
        for part, piece in enumerate(pieces):
            for equality, own in ((False, piece.inequalities), (True, piece.equalities)):
                for terms in own:
                    key = frozenset(terms.items()), equality
                    rows.setdefault(key, (terms, []))[1].append(part)
        members = np.zeros((len(rows), len(pieces)))
        for row, (_, parts) in zip(members, rows.values(), strict=True):
            row[parts] = 1.0
        shifted = [domain.frame.shift(terms) for terms, _ in rows.values()]
        constraints = Polynomials.stack(shifted, n, unit=True)
        shared = members.all(axis=1) & (
            (constraints.uses.sum(axis=1) > 1) | (constraints.degrees > 1)
        )
        equalities = np.array([equality for _, equality in rows], bool)
        return cls(constraints, equalities, members, shared, *_differing_levels(domain))

    def holds(self, z: Any, xp: Any = np) -> Any:
        """Whether some piece holds each point, given that each coordinate is on a level of some."""
        return self.missed(z, xp).min(axis=1) <= _MISS

    def missed(self, z: Any, xp: Any = np) -> Any:
        """By how much each point misses each piece, (ℓ, pieces). A wrong level counts as 1."""
        total = self._misses(self.constraints.values(z, xp), xp) @ self.members
        if not len(self.level_axes):
            return total
        hits = xp.abs(z[:, self.level_axes] - self.level_values) <= _MISS
        return total + xp.maximum(self.level_counts - hits.astype(z.dtype) @ self.level_members, 0)

    def repaired(self, z: Any, directions: Any, xp: Any = np) -> Any:
        """Each point, moved along its direction onto the shared constraint that it misses most.

        Three values give g(z + t·direction) = a t² + b t + c, exactly if g is quadratic there.
        The root nearest to 0 is t = −2c / (b + sign(b) √(b² − 4ac)).
        """
        values = self.constraints.values(xp.stack([z - directions, z, z + directions]), xp)
        misses = self._misses(values[1], xp) * self.shared
        worst = xp.arange(len(self.shared)) == misses.argmax(axis=1)[:, None]
        behind, c, ahead = (values * (worst & (misses > _MISS))).sum(axis=2)
        a, b = (ahead + behind) / 2 - c, (ahead - behind) / 2
        root = xp.sqrt(xp.maximum(b**2 - 4 * a * c, 0.0))
        divisor = b + xp.where(b < 0, -root, root)
        t = -2 * c / xp.where(xp.abs(divisor) > _MISS, divisor, xp.inf)
        return z + t[:, None] * directions

    def _misses(self, values: Any, xp: Any) -> Any:
        return xp.where(self.equality, xp.abs(values), xp.maximum(-values, 0.0))


def _differing_levels(domain: Domain) -> tuple[np.ndarray, ...]:
    pieces, frame = domain.pieces, domain.frame
    axes, values, members = [], [], [np.zeros((0, len(pieces)))]
    counts = np.zeros(len(pieces))
    for axis in range(len(domain.labels)):
        own = [piece.levels.get(axis, ()) for piece in pieces]
        if len(set(own)) > 1:
            every = np.unique(np.concatenate(own))
            axes += [axis] * len(every)
            values += list((every - frame.centre[axis]) / frame.half[axis])
            members.append(np.column_stack([np.isin(every, levels) for levels in own]))
            counts += [bool(levels) for levels in own]
    return np.array(axes, int), np.array(values), np.vstack(members), counts
