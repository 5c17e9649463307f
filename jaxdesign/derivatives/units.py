"""The user's regressors f = T·b at traced parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.rational import binomials
from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.choice import Choice, Integrated, Kiefer
from jaxdesign.criteria.units import Units
from jaxdesign.derivatives.coefficients import Formula, monomials
from jaxdesign.derivatives.shapes import Keyed
from jaxdesign.model.columns import Columns, with_contrasts
from jaxdesign.model.instance import Instance
from jaxdesign.spec.polynomial import Polynomial

# Past this condition number, rounding leaves the regressors' span with fewer than six digits.
_WORST_CONDITION = 1e10
# Random points meet every combination of labels in a term if there are this many for each product.
_POINTS_PER_PRODUCT = 20


class Model(NamedTuple):
    """What traced code needs of an instance's model and criterion."""

    stated: Keyed[tuple[Choice, Columns]]
    labels: np.ndarray
    terms: list[Formula]  # unless they are the monomials `powers`
    columns: list[tuple[int, tuple[tuple[int, int], ...]]]  # the term and the contrasts of each
    powers: np.ndarray | None
    scaled: tuple[Any, ...]  # R for those monomials in z = R·b, its inverse, and log |det R|
    uniform: Any  # a root of the mean of f fᵀ, where the criterion needs it

    @classmethod
    def of(cls, instance: Instance) -> "Model":
        units, choice = instance.regressors.units, instance.source.choice
        # Other criteria may name the terms.
        texts = len(units.texts) if isinstance(choice, Kiefer | Integrated) else units.texts
        stated = Keyed((type(choice), repr(choice.to_data()), texts), (choice, units.columns))
        uniform = units.to_user @ units.uniform_root() if choice.needs_uniform else None
        model = cls(stated, instance.domain.labels, [], [], None, (), uniform)
        if units.monomials is not None:
            fit = units.fit
            scaled = fit.matrix, fit.solve(np.eye(len(fit.matrix))), fit.log_determinant
            return model._replace(powers=np.array(units.monomials), scaled=scaled)
        parsed = units.columns.parsed
        index = {text: position for position, text in enumerate(parsed)}
        return model._replace(
            terms=[Formula.of(term, instance.parameters) for term in parsed.values()],
            columns=[(index[text], contrasts) for text, contrasts, _ in units.columns.each],
        )

    def values(self, x: Array, theta: Array) -> Array:
        """The `columns` at points in the user's units."""
        terms = [term(jnp.where(self.labels, 1.0, x), theta) for term in self.terms]
        values = [with_contrasts(terms[i], own, self.labels, x, jnp) for i, own in self.columns]
        return jnp.stack(values, axis=1)


@dataclass(frozen=True)
class TracedUnits(Units):
    """T is held fixed under differentiation, so a change of f shows in `span` alone."""

    origin: Model
    basis: Basis | ProductBasis
    span: Any
    to_user: Any = None
    from_user: Any = None
    log_determinant: Any = None
    accurate: Any = True

    xp = jnp

    @classmethod
    def of(
        cls, instance: Instance, origin: Model, frame: Frame, z: Array, theta: Array
    ) -> "TracedUnits":
        """The instance's model in another frame, given points z that meet the new equalities."""
        regressors, basis = instance.regressors, instance.regressors.basis
        if isinstance(basis, ProductBasis):
            # Products are independent on the box, whatever equalities hold on the space.
            z, basis = _grid(basis, frame), basis._replace(frame=frame)
        if (powers := origin.powers) is None:
            return cls._fitted(origin, basis, z, origin.values(frame.outward(z), theta))
        if any(region.equality.any() for region in instance.regions):
            inner = cls._fitted(origin, basis, z, monomials(z, powers))
        else:
            inner = cls(origin, basis, regressors.span, *origin.scaled)
        centre, half = frame
        return replace(
            inner,
            to_user=binomials(powers, centre, half, jnp) @ inner.to_user,
            from_user=inner.from_user @ binomials(powers, -centre / half, 1 / half, jnp),
            log_determinant=inner.log_determinant + powers.sum(axis=0) @ jnp.log(half),
        )

    @classmethod
    def _fitted(
        cls, origin: Model, basis: Basis | ProductBasis, z: Array, values: Array
    ) -> "TracedUnits":
        """The units of polynomials with these values, shape (ℓ, p), at the points z."""
        vectors = basis(z, jnp)
        coefficients = jnp.linalg.solve(vectors.T @ vectors, vectors.T @ values)
        triangle = jnp.linalg.qr(stop_gradient(coefficients), mode="r")
        # A positive diagonal makes b continuous in the parameters, which warm starts rely on.
        triangle *= jnp.sign(triangle.diagonal())[:, None]
        inverse, log_determinant = jnp.linalg.inv(triangle), jnp.log(triangle.diagonal()).sum()
        accurate = (
            jnp.linalg.norm(jnp.linalg.norm(triangle, axis=0)[:, None] * inverse)
            <= _WORST_CONDITION
        )
        span = coefficients @ inverse
        return cls(origin, basis, span, triangle.T, inverse.T, log_determinant, accurate)

    @property
    def criterion(self) -> Criterion:
        return self.origin.stated.value[0].bind(self)

    @property
    def texts(self) -> tuple[str, ...]:
        return self.origin.stated.value[1].texts

    def uniform_root(self) -> Array:
        """Only for a space and a model that no parameter moves."""
        return self.combinations(self.origin.uniform)

    def positions(self, terms: Sequence[Polynomial]) -> list[int]:
        return self.origin.stated.value[1].positions(terms)


def _grid(basis: ProductBasis, frame: Frame) -> Array:
    """Points of the box with every label, in the coordinates of the frame."""
    shape = _POINTS_PER_PRODUCT * len(basis.orders), len(basis.labels)
    draws = np.random.default_rng(0).random(shape)
    return jnp.where(
        basis.labels, frame.inward(np.floor(draws * basis.labels)), np.cos(np.pi * draws)
    )
