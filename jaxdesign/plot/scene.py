"""What a picture of a design shows, as one plain record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from jaxdesign.geometry.domain import Domain
from jaxdesign.proof.certificate import rebuild
from jaxdesign.proof.claim import Claim
from jaxdesign.spec.space import Space


@dataclass(frozen=True, eq=False)
class Scene:
    """Weighted points in their space. Everything is in the user's units."""

    title: str
    space: Space
    parameters: Mapping[str, float]
    domain: Domain  # the space at those parameters
    points: np.ndarray  # (ℓ, n)
    weights: np.ndarray  # (ℓ,)
    sensitivity: Callable[[np.ndarray], np.ndarray]  # from (m, n) to (m,)

    @classmethod
    def of(cls, claim: Claim) -> "Scene":
        instance = rebuild(claim.certificate)
        domain, christoffel = instance.domain, claim._sensitivity(instance)
        choice, count = claim.certificate._choice, len(claim.weights)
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
