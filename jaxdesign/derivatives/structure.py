"""Whether a member still has the structure that its family was set up with.

The nodes and the model's terms are chosen once. Where a parameter moves an equality, nodes can run
together, real points can appear that no node stands for, and other monomials can become dependent.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.basis import Basis
from jaxdesign.derivatives.coefficients import monomials
from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout
from jaxdesign.spec.polynomial import exponents

# Two nodes that coincide leave a pivot of 1e-8, the root of the rounding. One that has shrunk to
# the second figure's share of itself is on its way there.
_LEAST_PIVOT, _SHRUNK = 1e-7, 1e-3
# A monomial of size 1 that is this near to the span of the earlier ones lies in it.
_IN_SPAN = 1e-7


class Structure(NamedTuple):
    """That of an instance at its own parameters, the `origin`."""

    origin: Any
    held: np.ndarray  # the parameters that may not move at all
    moving: dict[int, tuple[Basis, Any]]  # for each part whose equalities move: its least pivot
    powers: np.ndarray  # the model's monomials, if which are dependent may change
    kept: np.ndarray

    @classmethod
    def of(cls, instance: Instance, layouts: Sequence[Layout]) -> "Structure":
        pieces, statement = instance.domain.pieces, instance.statement
        names = [{n for h in p.part.equalities for n in h.polynomial.parameters} for p in pieces]
        moving, unseen = {}, set[str]()
        for i, one in ((i, layouts[i]) for i, own in enumerate(names) if own):
            first = _pivot(one.basis, one.nodes, np)
            moving[i] = one.basis, min(max(_LEAST_PIVOT, _SHRUNK * first), first / 2)
            # A variety with fewer real points than complex ones may gain some anywhere else.
            if len(one.nodes) < pieces[i].dimension(2 * one.basis.degree):
                unseen |= names[i]
        powers = kept = np.zeros(0, int)
        if moving and statement.model.terms is None:
            numeric = instance.domain.labels == 0
            every = np.array(exponents(len(numeric), statement.model.degree))
            powers = every[~every[:, ~numeric].any(axis=1)]
            z = np.concatenate([one.nodes for one in layouts])
            kept = _independent(monomials(z, powers, np))
        origin = np.array(list(instance.parameters.values()), float)
        return cls(origin, np.isin(list(instance.parameters), list(unseen)), moving, powers, kept)

    def holds(self, theta: Array, nodes: Sequence[Array]) -> Array:
        """For the member at θ, whose nodes these are."""
        same = (theta == self.origin).all(where=self.held)
        for part, (basis, least) in self.moving.items():
            same &= _pivot(basis, nodes[part], jnp) >= least
        if len(self.kept) < len(self.powers):
            values = monomials(jnp.concatenate(nodes), self.powers, jnp)
            # The first k columns of Q span the first k of the monomials that were kept.
            q = jnp.linalg.qr(values[:, self.kept])[0]
            earlier = self.kept[:, None] <= np.arange(len(self.powers))
            same &= jnp.abs(values - q @ (earlier * (q.T @ values))).max() <= _IN_SPAN
        return same


def _independent(values: np.ndarray) -> np.ndarray:
    """The columns that are no combination of earlier ones."""
    kept, span = [], np.zeros((len(values), 0))
    for index, column in enumerate(values.T):
        if np.abs(rest := column - span @ (column @ span)).max() > _IN_SPAN / 10:
            kept.append(index)
            span = np.linalg.qr(np.c_[span, rest])[0]
    return np.array(kept)


def _pivot(basis: Basis, nodes: Any, xp: Any) -> Any:
    """The least pivot of the kernel at unit diagonal: how far a node is from the others' span."""
    vectors = basis(nodes, xp)
    unit = vectors / xp.linalg.norm(vectors, axis=1, keepdims=True)
    return xp.linalg.cholesky((unit @ unit.T) ** 2).diagonal().min()
