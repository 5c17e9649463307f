"""The user's regressors f: the model's terms, with each category standing for its contrasts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.polynomials import Exponent, Frame
from jaxdesign.algebra.products import helmert
from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.polynomial import Polynomial, Terms, exponents
from jaxdesign.spec.space import StatedSpace
from jaxdesign.spec.statement import Statement


class Column(NamedTuple):
    """One regressor. In `terms`, the exponent of a category is the order of its contrast."""

    source: str  # the text of the model's term
    contrasts: tuple[tuple[int, int], ...]  # the axis and the order, for each category in it
    terms: Terms


@dataclass(frozen=True)
class Columns:
    """The regressors at given parameter values."""

    statement: Statement
    parameters: Mapping[str, float]
    each: tuple[Column, ...]

    @classmethod
    def of(
        cls,
        statement: Statement,
        parameters: Mapping[str, float],
        monomials: Iterable[Exponent] | None = None,
    ) -> "Columns":
        """For a model given by its degree, `monomials` may say which are kept."""
        labels, names = label_counts(statement.space), statement.space.variables
        sources: Iterable[tuple[str, Any]]
        if statement.model.terms is not None:
            sources = ((term.text, term.terms(parameters)) for term in statement.model.terms)
        else:
            kept = possible_monomials(statement) if monomials is None else monomials
            sources = ((monomial_text(e, names), {e: 1}) for e in kept)
        each = (one for text, terms in sources for one in _expanded(text, terms, labels))
        return cls(statement, parameters, tuple(each))

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def texts(self) -> tuple[str, ...]:
        """As in `supplier[2]*T`, for the second contrast of a category."""
        names, texts = self.statement.space.variables, []
        for text, contrasts, _ in self.each:
            for axis, order in contrasts:
                text = re.sub(rf"(?<!\w){re.escape(names[axis])}(?!\w)", rf"\g<0>[{order}]", text)
            texts.append(text)
        return tuple(texts)

    def shifted(self, frame: Frame) -> list[Terms]:
        """The regressors in the coordinates z, exactly. Contrasts stay as they are."""
        numeric = label_counts(self.statement.space) == 0
        frame = Frame(np.where(numeric, frame.centre, 0.0), np.where(numeric, frame.half, 1.0))
        return [frame.shift(column.terms) for column in self.each]

    def values(self, x: np.ndarray) -> np.ndarray:
        """Shape (ℓ, p), at points in the user's units."""
        labels = label_counts(self.statement.space)
        plain = np.where(labels, 1.0, x)
        terms = {text: term.evaluate(plain, self.parameters) for text, term in self.parsed.items()}
        values = [with_contrasts(terms[text], own, labels, x) for text, own, _ in self.each]
        return np.stack(values, axis=1)

    def expressions(self) -> list[Any]:
        """As SymPy polynomials, with a symbol such as `supplier[2]` for each contrast."""
        import sympy

        names, expressions = self.statement.space.variables, []
        for text, contrasts, _ in self.each:
            term = self.parsed[text]
            expr = term.expr.subs(self.parameters) if term.parameters else term.expr
            symbols = {names[i]: f"{names[i]}[{order}]" for i, order in contrasts}
            expressions.append(
                expr.xreplace({sympy.Symbol(a): sympy.Symbol(b) for a, b in symbols.items()})
            )
        return expressions

    def positions(self, terms: Sequence[Polynomial]) -> list[int]:
        """The columns that these terms of the model stand for."""
        labels, positions = label_counts(self.statement.space), list[int]()
        model = [column.terms for column in self.each]
        for term in terms:
            own = [one.terms for one in _expanded(term.text, term.terms(self.parameters), labels)]
            if not own or any(terms not in model for terms in own):
                raise InputError(
                    f"The Ds term {quote(term.text)} is not in the model. Choose from "
                    f"{', '.join(dict.fromkeys(column.source for column in self.each))}."
                )
            if model.index(own[0]) in positions:
                raise InputError(f"The Ds term {quote(term.text)} is listed twice. Remove one.")
            positions += map(model.index, own)
        return positions

    @cached_property
    def parsed(self) -> dict[str, Polynomial]:
        """The model's terms, by their text."""
        known = {term.text: term for term in self.statement.model.terms or ()}
        sources = dict.fromkeys(column.source for column in self.each)
        return {text: known.get(text) or self.statement.polynomial(text) for text in sources}


def with_contrasts(
    values: Any, contrasts: Iterable[tuple[int, int]], labels: np.ndarray, x: Any, xp: Any = np
) -> Any:
    """A column at the points x, from its term's values with every category set to 1."""
    for axis, order in contrasts:
        values = values * helmert(xp.rint(x[:, axis]), order, labels[axis], xp)
    return values


def label_counts(space: StatedSpace) -> np.ndarray:
    """How many labels each variable has: 0 unless it is a category."""
    return np.array([len(space._labels.get(axis, ())) for axis in range(len(space.variables))])


def possible_monomials(statement: Statement) -> list[Exponent]:
    """Those up to the model's degree, less the powers that a variable has too few values for."""
    space, degree = statement.space, statement.model.degree
    highest = [degree] * len(space.variables)
    for axis in range(len(highest)):
        if all(axis in part.levels for part in space._parts):
            count = len(set().union(*(part.levels[axis] for part in space._parts)))
            highest[axis] = min(count - 1, 1 if axis in space._labels else degree)
    every = exponents(len(highest), degree)
    return [every[row] for row in np.flatnonzero((np.array(every) <= highest).all(axis=1))]


def monomial_text(exponent: Exponent, names: tuple[str, ...]) -> str:
    powers = zip(names, exponent, strict=True)
    return "*".join(v if k == 1 else f"{v}^{k}" for v, k in powers if k) or "1"


def _expanded(text: str, terms: Terms, labels: np.ndarray) -> Iterable[Column]:
    """A column for each choice of a contrast for each category. Every monomial has the same."""
    axes = np.flatnonzero(labels * next(iter(terms), 0)).tolist()
    for orders in product(*(range(1, labels[axis]) for axis in axes)):
        chosen = dict(zip(axes, orders, strict=True))
        own = {tuple(chosen.get(i, k) for i, k in enumerate(e)): c for e, c in terms.items()}
        yield Column(text, tuple(chosen.items()), own)
