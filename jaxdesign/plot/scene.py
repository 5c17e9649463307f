"""What a picture of a design shows, as one plain record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from jaxdesign.geometry import membership
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain
from jaxdesign.proof.certificate import rebuild
from jaxdesign.proof.claim import Claim
from jaxdesign.spec.meeting import chosen
from jaxdesign.spec.space import StatedSpace

# Enough points to suggest a shape, and enough pieces of a union to leave each twenty of them.
_CLOUD, _SAMPLED_PIECES = 2000, 100


@dataclass(frozen=True, eq=False)
class Scene:
    """Weighted points in their space. Everything is in the user's units."""

    title: str
    space: StatedSpace
    parameters: Mapping[str, float]
    domain: Domain  # the space at those parameters
    points: np.ndarray  # (ℓ, n)
    weights: np.ndarray  # (ℓ,)
    sensitivity: Callable[[np.ndarray], np.ndarray]  # from (m, n) to (m,)

    @classmethod
    def of(cls, claim: Claim) -> "Scene":
        instance = rebuild(claim.certificate)
        domain, christoffel = instance.domain, claim.christoffel(instance)
        choice, count = claim.certificate.choice, len(claim.weights)
        kind = f"{choice}-optimal" if claim.status == "optimal" else f"Uncertified {choice}"
        return cls(
            title=f"{kind} design on {count} point{'s' * (count > 1)}",
            space=instance.statement.space,
            parameters=instance.parameters,
            domain=domain,
            points=claim.points,
            weights=claim.weights,
            sensitivity=lambda x: christoffel(instance, domain.frame.inward(x)),
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return self.space.variables

    def factor(self, axis: int) -> tuple[str, tuple[str, ...] | None]:
        """A variable's name, and its labels if it is a category."""
        return self.variables[axis], self.space._labels.get(axis)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return membership.contains(self.space._parts, points, self.parameters)

    def cloud(self) -> np.ndarray:
        """Points of the space, the same at each call."""
        rng = np.random.default_rng(0)
        if (table := self.space._table) is not None:
            rows = table[chosen(self.space._parts[0], table, self.parameters)]
            return rows[rng.permutation(len(rows))[:_CLOUD]]
        pieces = self.domain.pieces[:: -(-len(self.domain.pieces) // _SAMPLED_PIECES)]
        clouds = [sample(self.domain, piece, _CLOUD // len(pieces), rng) for piece in pieces]
        return self.domain.to_user(np.concatenate(clouds))
