"""Whether a member still has the structure that its family was set up with.

The nodes and the model's terms are chosen once. Where a parameter moves an equality, nodes can run
together, real points can appear that no node stands for, and other monomials can become dependent.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout
from jaxdesign.spec.polynomial import exponents

# Two nodes that coincide leave a pivot of 1e-8, the root of the rounding. One that has shrunk to
# the second figure's share of itself is on its way there.
_LEAST_PIVOT, _SHRUNK = 1e-7, 1e-3
# A monomial of size 1 that is this near to the span of the earlier ones lies in it.
_IN_SPAN = 1e-7


class Structure:
    """That of an instance with these layouts."""

    def __init__(self, instance: Instance, layouts: Sequence[Layout]) -> None:
        pieces, statement = instance.domain.pieces, instance.statement
        names = [{n for h in p.part.equalities for n in h.polynomial.parameters} for p in pieces]
        self._moving = {i: layouts[i] for i, own in enumerate(names) if own}
        self._pivots = {i: _pivot(one, one.nodes, np) for i, one in self._moving.items()}
        # A variety with fewer real points than complex ones may gain some anywhere else.
        unseen = (
            names[i]
            for i, one in self._moving.items()
            if len(one.nodes) < pieces[i].dimension(2 * one.basis.degree)
        )
        self._held = np.isin(list(instance.parameters), list(set().union(*unseen)))
        self._origin = np.array(list(instance.parameters.values()), float)
        self._powers = self._kept = np.zeros(0, int)
        if self._moving and statement.model.terms is None:
            numeric = instance.domain.labels == 0
            every = np.array(exponents(len(numeric), statement.model.degree))
            self._powers = every[~every[:, ~numeric].any(axis=1)]
            self._kept = self._independent(np.concatenate([one.nodes for one in layouts]))

    def holds(self, theta: Array, nodes: Sequence[Array]) -> Array:
        """For the member at θ, whose nodes these are."""
        same = (theta == self._origin).all(where=self._held)
        for part, layout in self._moving.items():
            first = self._pivots[part]
            least = min(max(_LEAST_PIVOT, _SHRUNK * first), first / 2)
            same &= _pivot(layout, nodes[part], jnp) >= least
        if len(self._kept) < len(self._powers):
            values = self._monomials(jnp.concatenate(nodes), jnp)
            # The first k columns of Q span the first k of the monomials that were kept.
            q = jnp.linalg.qr(values[:, self._kept])[0]
            earlier = self._kept[:, None] <= np.arange(len(self._powers))
            same &= jnp.abs(values - q @ (earlier * (q.T @ values))).max() <= _IN_SPAN
        return same

    def _monomials(self, z: Any, xp: Any) -> Any:
        table = xp.stack([z**k for k in range(self._powers.max() + 1)], axis=1)
        return table[:, self._powers, np.arange(z.shape[1])].prod(axis=2)

    def _independent(self, z: np.ndarray) -> np.ndarray:
        """The monomials that are no combination of earlier ones at the points."""
        kept, span = [], np.zeros((len(z), 0))
        for index, column in enumerate(self._monomials(z, np).T):
            if np.abs(rest := column - span @ (column @ span)).max() > _IN_SPAN / 10:
                kept.append(index)
                span = np.linalg.qr(np.c_[span, rest])[0]
        return np.array(kept)


def _pivot(layout: Layout, nodes: Any, xp: Any) -> Any:
    """The least pivot of the kernel at unit diagonal: how far a node is from the others' span."""
    vectors = layout.basis(nodes, xp)
    unit = vectors / xp.linalg.norm(vectors, axis=1, keepdims=True)
    return xp.linalg.cholesky((unit @ unit.T) ** 2).diagonal().min()
