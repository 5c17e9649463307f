"""A design space as a plain record. The public `Space` adds the ways to build and to ask one."""

from typing import Any, Self

import numpy as np

from jaxdesign.spec.candidates import Candidates
from jaxdesign.spec.draft import Draft
from jaxdesign.spec.factors import Categories, Levels
from jaxdesign.spec.names import Scope
from jaxdesign.spec.outline import Outline
from jaxdesign.spec.part import Part


class StatedSpace:
    """Variables, the default values of parameters, and the parts of a union."""

    _variables: tuple[str, ...]
    _defaults: dict[str, float]
    _parts: tuple[Part, ...]
    # The labels of each category, by its axis. A part's levels there are indices of labels.
    _labels: dict[int, tuple[str, ...]]

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of a point's coordinates."""
        return self._variables

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter."""
        return dict(self._defaults)

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """The labels of each category. In an array, a label is its index here."""
        return {self._variables[axis]: labels for axis, labels in self._labels.items()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, StatedSpace):
            return NotImplemented
        own, theirs = ((s._variables, s._defaults, s._labels, s._parts) for s in (self, other))
        if own != theirs or self._table is None or other._table is None:
            return own == theirs and self._table is other._table
        return np.array_equal(self._table, other._table)

    def __hash__(self) -> int:
        rows = None if self._table is None else (len(self._table), *self._table[0].tolist())
        return hash((self._variables, self._parts, rows))

    def __repr__(self) -> str:
        return " | ".join(map(self._outline_repr, self._draft.outlines))

    def _outline_repr(self, outline: Outline) -> str:
        texts, levels = list(outline.texts), outline.levels
        kinds = {name: Categories if name in self.categories else Levels for name in levels}
        factors = {v: kinds[v](levels[v]) if v in levels else None for v in self._variables}
        stated = factors if levels else list(factors)
        parameters = f", parameters={self._defaults}" if self._defaults else ""
        if self._table is None:
            return f"Space({stated}, {texts}{parameters})"
        table = f"Space.from_table(<{len(self._table):,} rows>, {stated}{parameters})"
        return f"{table} & Space({list(factors)}, {texts}{parameters})" if texts else table

    @property
    def _scope(self) -> Scope:
        return Scope(self._variables, tuple(self._defaults))

    @property
    def _table(self) -> np.ndarray | None:
        return self._parts[0].table

    @property
    def _draft(self) -> Draft:
        def levels(axis: int, values: tuple[float, ...]) -> tuple[Any, ...]:
            labels = self._labels.get(axis)
            return values if labels is None else tuple(labels[int(index)] for index in values)

        outlines = [
            Outline(part.texts, {self._variables[a]: levels(a, v) for a, v in part.levels.items()})
            for part in self._parts
        ]
        names, labels, rows = self._variables, self.categories, self._table
        table = None if rows is None else Candidates(names, labels, rows)
        return Draft(names, self._defaults, outlines, labels, table)

    @classmethod
    def _of(cls, draft: Draft) -> Self:
        """The space that a draft defines."""
        space = cls.__new__(cls)
        space._adopt(draft)
        return space

    def _adopt(self, draft: Draft) -> None:
        self._variables, self._defaults = draft.variables, draft.defaults
        self._parts, labels = draft.parse()
        self._labels = {self._variables.index(name): own for name, own in labels.items()}
