"""The Newton system of one iteration. In each cone's scaling, with A for its map and a given sum,

    dX + dZ = sum,      dX = A·dw + missed,      Σ Aᵀ dZ + Eᵀ dy = error,      E (w + dw) = targets.

That leaves the normal equations in dw. On nodes their matrix ΣAᵀA has the entries Σ gᵢ gⱼ (vᵢ·vⱼ)²,
so one product for each block builds it. A general solver pays a further factor N for that.
"""

from typing import Any, NamedTuple

from jaxdesign.solver.control import while_loop
from jaxdesign.solver.interior.cones import Conic
from jaxdesign.solver.interior.scaling import Scaled
from jaxdesign.solver.operator import Outer, cho_solve, normal_matrix
from jaxdesign.solver.spectral import cholesky

# Of conjugate gradients. A few do, until the normal matrix has lost all its digits.
_MOST_REFINEMENTS = 20


class Direction(NamedTuple):
    w: Any
    y: Any
    duals: list[Any]  # dZ, scaled


class System(NamedTuple):
    conic: Conic
    cones: list[Scaled]
    error: Any  # of the dual equalities
    shortfall: Any  # of the primal ones
    root: Any  # Cholesky factor of the normal matrix H; NaN if it has none
    spread: Any  # H⁻¹Eᵀ

    @classmethod
    def of(
        cls, conic: Conic, cones: list[Scaled], w: Any, error: Any, ridge: Any, xp: Any
    ) -> "System":
        nothing = Outer(xp.zeros((len(w), 0))), xp.zeros((0, len(w))), xp
        matrix = normal_matrix(tuple(one.blocks for one in cones), *nothing)
        for blocks, axes in ((one.blocks, one.axes) for one in cones if one.axes is not None):
            matrix -= normal_matrix((blocks._replace(vectors=blocks.vectors @ axes),), *nothing)
        # Transposed, it lies in memory as LAPACK wants it.
        root = cholesky((matrix + xp.diag(ridge * matrix.diagonal())).T)
        spread, shortfall = (
            cho_solve(root, conic.equalities.T),
            conic.targets - conic.equalities @ w,
        )
        return cls(conic, cones, error, shortfall, root, spread)

    def solve(self, sums: list[Any], xp: Any) -> Direction:
        duals = [
            one.bound(own - one.missed) + one.due for one, own in zip(self.cones, sums, strict=True)
        ]
        dw, dy = self._inverse(self._adjoint(duals) - self.error, self.shortfall, xp)
        return Direction(
            dw, dy, [z - one.image(dw) for one, z in zip(self.cones, duals, strict=True)]
        )

    def refined(self, direction: Direction, accuracy: Any, xp: Any) -> Direction:
        """By conjugate gradients, until the dual equalities hold to that accuracy.

        Where the optimum is not unique, H has the condition 1/μ², and its factor is only a guide.
        """

        def judged(direction: Direction) -> tuple[Direction, Any, Any, Any]:
            missed = self._adjoint(direction.duals) - self.error
            missed = missed + direction.y @ self.conic.equalities
            dw, dy = self._inverse(missed, 0.0, xp)
            missed = missed + dy @ self.conic.equalities
            return direction._replace(y=direction.y + dy), dw, missed @ dw, size(self.conic, missed)

        def refine(carry: Any) -> Any:
            (dw, dy, duals), search, product, _, count = carry
            images = [one.image(search) for one in self.cones]
            length = product / sum((image * image).sum() for image in images)
            duals = [z - length * image for z, image in zip(duals, images, strict=True)]
            moved, guide, new, missed = judged(Direction(dw + length * search, dy, duals))
            return moved, guide + new / product * search, new, missed, count + 1

        def going(carry: Any) -> Any:
            return (carry[3] > accuracy) & (carry[4] < _MOST_REFINEMENTS)

        refined: Direction = while_loop(going, refine, (*judged(direction), 0), xp)[0]
        return refined

    def _adjoint(self, duals: list[Any]) -> Any:
        pairs = zip(self.cones, duals, strict=True)
        return sum(one.blocks.adjoint(dual, len(self.error)) for one, dual in pairs)

    def _inverse(self, right: Any, shortfall: Any, xp: Any) -> tuple[Any, Any]:
        """H·dw − Eᵀdy = right, and E·dw = shortfall."""
        equalities, free = self.conic.equalities, cho_solve(self.root, right)
        dy = xp.linalg.solve(equalities @ self.spread, shortfall - equalities @ free)
        return free + self.spread @ dy, dy


def size(conic: Conic, error: Any) -> Any:
    """The least change of the unscaled duals that would remove this error in their equalities."""
    return abs(error @ conic.operator.normal.solve(conic.operator, error, None)) ** 0.5
