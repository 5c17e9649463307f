"""A cone's primal X and dual Z in the scaling of Nesterov and Todd, where both are one diagonal:

    Rᵀ X R = Λ = R⁻¹ Z R⁻ᵀ.

Only R and Λ are stored. The eigenvalues of X and Z spread over many orders of magnitude, while
those of Λ all stay near √μ. Everything here takes stacks, in NumPy or in JAX.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.solver.interior.cones import Cone
from jaxdesign.solver.operator import Blocks
from jaxdesign.solver.spectral import cholesky, eigh, eigvalsh

# A first X is moved this far inside its cone. The blocks of a relaxation are then about 0.3 I.
_INSIDE = 1e-2


class Scaling(NamedTuple):
    root: Any  # R, (m, N, N)
    values: Any  # the diagonal of Λ, (m, N)

    @classmethod
    def first(cls, cone: Cone, w: np.ndarray) -> "Scaling":
        """X Z = I, with X as near to the cone's own matrix at w as is well inside."""
        matrices = cone.blocks.matrices(w) + (0 if cone.offset is None else cone.offset)
        values, vectors = eigh(matrices)
        return cls(vectors / np.sqrt(np.maximum(values, _INSIDE))[:, None], np.ones_like(values))

    @property
    def dual(self) -> Any:
        return (self.root * self.values[:, None]) @ self.root.mT

    def relative(self, change: Any) -> Any:
        """The eigenvalues of Λ^(-1/2)·change·Λ^(-1/2). The edge is −1 / the least away."""
        scales = self.values**-0.5
        return eigvalsh(change * scales[:, None] * scales[..., None])

    def moved(self, primal: Any, dual: Any) -> "Scaling":
        """After these scaled changes. With Λ + dual = G Gᵀ and Gᵀ(Λ + primal)G = Q E Qᵀ, the new R
        is R G Q E^(-1/4), and the new Λ is √E."""
        # R is large, so the triangle that the factorisation ignores would spoil the equalities.
        factor = cholesky(diagonal(self.values) + (dual + dual.mT) / 2)
        squares, vectors = eigh(factor.mT @ (diagonal(self.values) + primal) @ factor)
        return Scaling(self.root @ (factor @ vectors) * squares[:, None] ** -0.25, squares**0.5)


class Scaled(NamedTuple):
    """A cone in its scaling, at one w.

    A change of S moves the scaled X by P·(anything)·P, where P projects on the span of R's last
    rows. So that part of X is free, and the same part of Z is fixed: by Z₂₂ = I.
    """

    blocks: Blocks
    missed: Any  # the cone's own matrix at w, less Λ
    axes: Any  # (m, N, corner): orthonormal, with P = axes·axesᵀ; None if there is no corner
    due: Any  # the change of Z that restores Z₂₂ = I

    @classmethod
    def of(cls, cone: Cone, scaling: Scaling, w: Any, xp: Any) -> "Scaled":
        root, values = scaling
        blocks = cone.blocks._replace(vectors=cone.blocks.vectors @ root)
        missed = blocks.matrices(w) - diagonal(values)
        if cone.offset is not None:
            missed = missed + root.mT @ cone.offset @ root
        if not cone.corner:
            return cls(blocks, missed, None, 0.0)
        axes, triangle = xp.linalg.qr(root[:, -cone.corner :].mT)
        inverse = xp.linalg.inv(triangle)
        due = inverse.mT @ inverse - (axes.mT * values[:, None]) @ axes
        scaled = cls(blocks, missed, axes, axes @ due @ axes.mT)
        return scaled._replace(missed=scaled.bound(missed))

    def bound(self, matrices: Any) -> Any:
        """All of the matrices but the part that S takes up."""
        if self.axes is None:
            return matrices
        return matrices - self.axes @ (self.axes.mT @ matrices @ self.axes) @ self.axes.mT

    def image(self, w: Any) -> Any:
        return self.bound(self.blocks.matrices(w))


def diagonal(values: Any) -> Any:
    return values[..., None] * np.eye(values.shape[-1])
