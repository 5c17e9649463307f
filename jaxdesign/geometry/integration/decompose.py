"""The measure on a union of subsets, as sums and products of the measures on simple shapes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from math import prod

import numpy as np

from jaxdesign.algebra.exact import degree_of
from jaxdesign.algebra.groups import Group, axes_of
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.geometry.constraints import plain_bound
from jaxdesign.geometry.integration.chart import ZERO, Chart
from jaxdesign.geometry.integration.measure import Image, Measure, Product, Union, disjoint, highest
from jaxdesign.geometry.integration.plan import NoUniformLawError, Plan
from jaxdesign.geometry.integration.shapes import on_chart, on_grid
from jaxdesign.geometry.integration.standard import Interval, Points
from jaxdesign.geometry.integration.subset import Subset

# Each overlap is an integration of its own, and each subset takes a millisecond or more.
_MOST_OVERLAPS = 500
_MOST_SUBSETS = 10_000


class Decomposer:
    """Builds measures in the coordinates z of `frame`. Each is None for a set with no mass."""

    def __init__(self, frame: Frame, plan: Plan) -> None:
        self._frame, self._plan, self._subsets = frame, plan, 0
        # The faces of a union are often one shape in different variables.
        self._shapes: dict[tuple[bytes, ...], Measure | None] = {}

    def union(self, subsets: Sequence[Subset], axes: Group) -> Measure | None:
        """Two irreducible varieties meet in a lower dimension, so only sets on one can overlap."""
        if len(subsets) == 1:
            return self._product(subsets[0], axes)
        alike: dict[tuple, list[Subset]] = defaultdict(list)
        for subset in subsets:
            for component in self._components(subset):
                alike[component.variety].append(component)
        classes = (same for own in alike.values() for same in self._by_levels(own, axes))
        return disjoint([self._overlapping(same, axes) for same in classes])

    def _components(self, subset: Subset) -> Iterator[Subset]:
        """The subset in normal form, sliced wherever levels choose among varieties."""
        stepped = sorted({a for h in subset.equalities for a in axes_of(h) if a in subset.levels})
        slices = self._slices(subset, stepped, _MOST_SUBSETS) if stepped else [subset]
        if slices is None:
            raise NoUniformLawError("its equalities depend on too many combinations of levels")
        for one in slices:
            for component in one.components():
                self._count()
                yield component

    def _by_levels(self, subsets: list[Subset], axes: Group) -> Iterator[list[Subset]]:
        """Cut the subsets into classes that share no setting, in each of which the levels agree."""
        for place, axis in enumerate(axes if len(subsets) > 1 else ()):
            kinds = list({subset.levels.get(axis): None for subset in subsets})
            if len(kinds) > 1:
                owners: dict[float, set] = defaultdict(set)
                for index, kind in enumerate(kinds):
                    for level in kind or ():
                        owners[level].add(index)
                shares: dict[frozenset, list[float]] = defaultdict(list)
                for level in sorted(owners):
                    shares[frozenset(owners[level])].append(level)
                for indices, levels in shares.items():
                    having = {kinds[index] for index in indices}
                    cut = (
                        c.among(axis, tuple(levels)) for c in subsets if c.levels[axis] in having
                    )
                    yield from self._by_levels(list(filter(None, cut)), axes[place + 1 :])
                return
        self._count()
        yield list({subset.constraints: subset for subset in subsets}.values())

    def _overlapping(self, subsets: list[Subset], axes: Group) -> Measure | None:
        measures = [self._product(subset, axes) for subset in subsets]
        parts = highest(measures)
        if len(parts) < 2:
            return disjoint(parts)
        subsets = [
            subset for subset, measure in zip(subsets, measures, strict=True) if measure in parts
        ]

        def overlaps(subset: Subset, first: int, sign: int) -> Iterator[tuple[int, Measure]]:
            for index in range(first, len(subsets)):
                common = subset.meet(subsets[index])
                measure = common and self._product(common, axes)
                if common and measure and measure.dimension == parts[0].dimension:
                    yield sign, measure
                    yield from overlaps(common, index + 1, -sign)

        every = (term for i, subset in enumerate(subsets) for term in overlaps(subset, i + 1, -1))
        terms = list(islice(every, _MOST_OVERLAPS + 1))
        if len(terms) > _MOST_OVERLAPS:
            raise NoUniformLawError(f"its parts overlap in more than {_MOST_OVERLAPS} ways")

        def repeats(part: int, z: np.ndarray) -> np.ndarray:
            x, found = self._frame.on_axes(axes).outward(z), np.zeros(len(z), bool)
            for subset in subsets[:part]:
                constraints, equality = subset.stack(axes)
                values = constraints.values(subset.frame(axes).inward(x))
                found |= (np.where(equality, np.abs(values), -values) <= ZERO).all(axis=1)
            return found

        return Union(parts, terms, repeats if terms else None)

    def _product(self, subset: Subset, axes: Group) -> Measure | None:
        factors: dict[Group, Measure] = {}
        if pinned := tuple(filter(subset.is_pinned, axes)):
            point = np.array([[subset.levels[axis][0] for axis in pinned]])
            factors[pinned] = Points(self._frame.on_axes(pinned).inward(point))
        for group in subset.groups(axes):
            if (factor := self._group(subset.on(group), group)) is None:
                return None
            factors[group] = factor
        return Product({tuple(map(axes.index, group)): f for group, f in factors.items()})

    def _group(self, subset: Subset, axes: Group) -> Measure | None:
        if stepped := [axis for axis in axes if axis in subset.levels]:
            return self._stepped(subset, axes, stepped)
        if any(degree_of(h) > 1 for h in subset.equalities):
            components = list(islice(subset.components(), _MOST_SUBSETS + 1))
            if len(components) != 1 or components[0].groups(axes) != (axes,):
                return self.union(components, axes)
            [subset] = components
        if len(axes) == 1 and not subset.equalities and all(map(plain_bound, subset.inequalities)):
            return self._interval(subset, axes[0])
        own, (constraints, equality) = subset.frame(axes), subset.stack(axes)
        arrays = (constraints.factors, constraints.coefficients, equality, own.half)
        if (key := tuple(array.tobytes() for array in arrays)) not in self._shapes:
            chart = Chart.build(constraints, equality, own.half)
            self._shapes[key] = chart and on_chart(chart, self._plan)
        return self._placed(self._shapes[key], own, axes)

    def _stepped(self, subset: Subset, axes: Group, stepped: list[int]) -> Measure | None:
        effort = self._plan.effort
        if not subset.inequalities and not subset.equalities:
            limit = effort.combinations if len(axes) > 1 else len(subset.levels[axes[0]])
            if (points := subset.settings(axes, limit)) is not None:
                return Points(self._frame.on_axes(axes).inward(points)) if len(points) else None
        else:
            # Only slices can integrate over an equality, so for one there may be as many as ever.
            limit = _MOST_SUBSETS if subset.equalities else effort.slices
            if (slices := self._slices(subset, stepped, limit)) is not None:
                return disjoint([self._product(one, axes) for one in slices])
        if subset.equalities:
            count = prod(len(subset.levels[axis]) for axis in stepped)
            raise NoUniformLawError(f"an equality ties {count:,} combinations of levels to a range")
        own = subset.frame(axes)
        levels = {
            column: (np.array(subset.levels[axis]) - own.centre[column]) / own.half[column]
            for column, axis in enumerate(axes)
            if axis in subset.levels
        }
        return self._placed(on_grid(*subset.stack(axes), levels, own.half, self._plan), own, axes)

    def _slices(self, subset: Subset, axes: list[int], limit: int) -> list[Subset] | None:
        if (settings := subset.settings(axes, limit)) is None:
            return None
        slices = (subset.at(dict(zip(axes, row, strict=True))) for row in settings.tolist())
        return list(filter(None, slices))

    def _interval(self, subset: Subset, axis: int) -> Measure | None:
        ends: dict[bool, list] = {True: [], False: []}
        for g in subset.inequalities:
            if bound := plain_bound(g):
                ends[g[max(g)] > 0].append(bound[1])
        low, high = max(ends[True]), min(ends[False])
        if low >= high:
            return None
        centre, half = Fraction(self._frame.centre[axis]), self._frame.half[axis]
        return Interval(float(low - centre) / half, float(high - centre) / half, float(high - low))

    def _placed(self, measure: Measure | None, own: Frame, axes: Group) -> Measure | None:
        """A measure in the coordinates of the frame `own`, in z."""
        whole = self._frame.on_axes(axes)
        return measure and Image(
            measure, whole.inward(own.centre), np.diag(own.half / whole.half), 1.0
        )

    def _count(self) -> None:
        self._subsets += 1
        if self._subsets > 2 * _MOST_SUBSETS:
            raise NoUniformLawError(f"it falls into more than {_MOST_SUBSETS:,} pieces")
