"""`Space`: the ways to state the settings at which an experiment can run, and to combine them."""

import itertools
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.geometry.membership import contains
from jaxdesign.messages import check_keys, quote
from jaxdesign.options import check_integer
from jaxdesign.spec import exclusion, tree
from jaxdesign.spec.candidates import Candidates
from jaxdesign.spec.draft import Draft
from jaxdesign.spec.faces import Faces, is_zero
from jaxdesign.spec.factors import read_factors
from jaxdesign.spec.limits import (
    MAX_CELLS,
    MAX_LABELS,
    MAX_ROWS,
)
from jaxdesign.spec.names import Scope, check_distinct, is_sympy, read_list, read_variables
from jaxdesign.spec.outline import Outline, check_part_count, simplified
from jaxdesign.spec.parameters import read_parameters
from jaxdesign.spec.parse import constraint_texts, parse_constant
from jaxdesign.spec.polygon import polygon_constraints
from jaxdesign.spec.space import StatedSpace
from jaxdesign.tables.points import read_points


class Space(StatedSpace):
    """A region given by polynomial constraints, in the user's own units.

    Args:
        variables: Names or SymPy symbols, or a dict from each to `(low, high)`, `Levels`,
            `Categories` or None.
        constraints: Text such as `"0.2 <= x + y <= 0.8"`, or SymPy relations.
        parameters: Default values of further names that constraints and ranges may use.

    `a & b` intersects two spaces and `a | b` unites them; both match variables by name.
    """

    def __init__(
        self, variables: Any, constraints: Any = (), *, parameters: Mapping[Any, Any] | None = None
    ) -> None:
        names, defaults = read_variables(variables), read_parameters(parameters)
        scope = Scope(names, tuple(defaults))
        check_distinct(scope.names)
        outline, labels = read_factors(variables, scope, defaults)
        self._adopt(
            Draft(names, defaults, [outline.where(*_read_constraints(constraints, scope))], labels)
        )

    @classmethod
    def ball(
        cls, variables: Any, radius: Any = 1, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The points within `radius` of the origin."""
        return cls(variables, parameters=parameters)._round("<=", radius)

    @classmethod
    def sphere(
        cls, variables: Any, radius: Any = 1, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The points at exactly `radius` from the origin."""
        return cls(variables, parameters=parameters)._round("==", radius)

    @classmethod
    def mixture(
        cls, variables: Any, total: Any = 1, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """Amounts that are not negative and add up to `total`."""
        base = cls(variables, parameters=parameters)
        balance = f"{' + '.join(base.variables)} == {base._positive(total, 'The total')}"
        return base._cut([[*(f"{name} >= 0" for name in base.variables), balance]])

    @classmethod
    def polygon(
        cls, variables: Any, vertices: Any, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The polygon with these vertices, in order around its boundary. It need not be convex."""
        base = cls(variables, parameters=parameters)
        return base._cut(polygon_constraints(vertices, base._scope, base._defaults))

    @classmethod
    def from_table(
        cls, table: Any, variables: Any = None, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The rows of a table: the path of a CSV, TSV or xlsx file, a DataFrame, or an array.

        A column of text is a category. `variables` names the columns to use, by default all, in
        any form that `Space` takes. `Categories` there reads a column by those labels, even if
        they look like numbers, and a range or `Levels` keeps the rows within it.
        """
        from jaxdesign.tables.candidate_table import Limits, read_candidates

        limits = Limits(MAX_ROWS, MAX_CELLS, MAX_LABELS)
        stated = None if variables is None else cls(variables, parameters=parameters)
        names, by_axis, rows = (
            read_candidates(table, None, {}, limits)
            if stated is None
            else read_candidates(table, stated.variables, stated._labels, limits)
        )
        try:
            names = read_variables(names)
        except InputError as error:
            raise InputError(
                f"The headers of the table name its variables. {error} For a table without a "
                "header, give `variables`."
            ) from None
        labels = {names[axis]: own for axis, own in by_axis.items()}
        defaults, candidates = read_parameters(parameters), Candidates(names, labels, rows)
        draft = Draft(names, defaults, [Outline((), {})], labels, candidates)
        return Space._of(draft if stated is None else draft & stated._draft)

    def contains(self, points: Any) -> np.ndarray | bool:
        """Whether each point of shape (..., n) lies in the space, up to rounding errors."""
        array = read_points(points, self._variables, self._labels, strict=False)
        inside = contains(self._parts, array, self._defaults)
        return inside if inside.ndim else bool(inside)

    def without(self, settings: Mapping[Any, Any]) -> "Space":
        """The space less the settings that match every entry, as in `{"fan": "off", "T": (0, 9)}`.

        An entry is labels of a category, values of `Levels`, or `(low, high)` for a continuous
        variable. The ends of an interval stay in the space; None leaves a side open.
        """
        if not isinstance(settings, Mapping) or not settings:
            raise InputError(
                f'without takes a dict such as {{"fan": ["off"]}}, not {quote(settings)}.'
            )
        draft, names = self._draft, self._known(list(settings))
        entries = dict(zip(names, map(self._read_entry, names, settings.values()), strict=True))
        if draft.table is not None:
            kept = ~exclusion.matching_rows(draft.table, entries)
            return Space._of(replace(draft, table=draft.table.take(kept)))
        pieces: list[Outline] = []
        for outline, part in zip(draft.outlines, self._parts, strict=True):
            pieces += exclusion.remainder(outline, part, self._variables, entries)
            check_part_count(len(pieces))
        if not pieces:
            raise EmptySpaceError(f"Every setting matches {quote(settings)}, so none is left.")
        return Space._of(replace(draft, outlines=simplified(pieces)))

    def at_most(self, k: int, of: Any = None) -> "Space":
        """The settings in which at most `k` of these variables differ from 0.

        By default `of` is every variable but the categories.
        """
        check_integer("k in at_most", k, least=0)
        draft = self._draft
        names = (
            [v for v in self._variables if v not in draft.labels] if of is None else self._known(of)
        )
        for name in (name for name in names if name in draft.labels):
            raise InputError(f"{name} is a category, so it is never 0. Leave it out of at_most.")
        if draft.table is not None:
            active = sum(
                (~is_zero(draft.table.column(name)) for name in names),
                np.zeros(len(draft.table.rows)),
            )
            return Space._of(replace(draft, table=draft.table.take(active <= k)))
        axes = {name: self._variables.index(name) for name in names}
        faces = [Faces.of(*pair, axes, k) for pair in zip(draft.outlines, self._parts, strict=True)]
        count = sum(own.count for own in faces)
        check_part_count(count, "Each choice of k variables is one: count fewer variables.")
        if not count:
            raise EmptySpaceError(
                f"More than {k} of {quote(list(names))} have a range or levels that exclude 0, "
                "so no setting is left. Let them be 0, or raise k."
            )
        outlines = list(itertools.chain(*faces))
        return Space._of(
            replace(draft, outlines=simplified(outlines) if len(faces) > 1 else outlines)
        )

    def __and__(self, other: "Space") -> "Space":
        if not isinstance(other, Space):
            return NotImplemented
        _check_constant_pi(self, other)
        return Space._of(self._draft & other._draft)

    def __or__(self, other: "Space") -> "Space":
        if not isinstance(other, Space):
            return NotImplemented
        _check_constant_pi(self, other)
        return Space._of(self._draft | other._draft)

    def _known(self, variables: Any) -> tuple[str, ...]:
        names = read_variables(variables)
        check_keys(names, self._variables, "variable")
        return names

    def _read_entry(self, name: str, entry: Any) -> frozenset[Any] | exclusion.Interval:
        """An entry of `without`. A table's column takes both: a tuple there is an interval."""
        axis = self._variables.index(name)
        if axis in self._labels:
            return exclusion.read_labels(name, entry, self._labels[axis])
        if self._table is not None and not isinstance(entry, tuple):
            return exclusion.read_levels(name, entry, np.unique(self._table[:, axis]))
        if all(axis in part.levels for part in self._parts):
            levels = set().union(*(part.levels[axis] for part in self._parts))
            return exclusion.read_levels(name, entry, np.array(sorted(levels)))
        return exclusion.read_interval(name, entry, self._scope, self._defaults)

    def _cut(self, pieces: list[list[str]]) -> "Space":
        """The union of the pieces that each list of constraints cuts from this one-part space."""
        draft = self._draft
        [whole] = draft.outlines
        return Space._of(replace(draft, outlines=[whole.where(*piece) for piece in pieces]))

    def _round(self, relation: str, radius: Any) -> "Space":
        text = self._positive(radius, "The radius")
        squares = " + ".join(f"{name}^2" for name in self._variables)
        return self._cut([[f"{squares} {relation} {text if text.isalnum() else f'({text})'}^2"]])

    def _positive(self, value: Any, what: str) -> str:
        constant = parse_constant(value, self._scope, what)
        if constant.constant(self._defaults) <= 0:
            raise InputError(f"{what} must be positive, and {quote(constant.text)} is not.")
        return constant.text


def _read_constraints(constraints: Any, scope: Scope) -> list[str]:
    items: Iterable[Any]
    if constraints is None:
        items = []
    elif isinstance(constraints, str | bool) or is_sympy(constraints):
        items = [constraints]
    elif isinstance(constraints, Set):
        items = sorted(constraints, key=str)  # The same call must give the same design.
    else:
        items = read_list(constraints, "The constraints", '["x^2 + y^2 <= 1"]')
    return [text for item in items for text in constraint_texts(item, scope)]


def _check_constant_pi(first: Space, second: Space) -> None:
    """Constraints are read again under the joint names, where π must keep its meaning."""
    for space, partner in ((first, second), (second, first)):
        new_names = set(partner._scope.names) - set(space._scope.names)
        roots = (polynomial.root for part in space._parts for polynomial in part.polynomials)
        if new_names & {"pi", "π"} and any(tree.PI in tree.walk(root) for root in roots):
            raise InputError(
                "One space uses pi as the constant, and the other declares it as a name. Rename it."
            )
