"""The relaxations of one instance in one form, order by order, and what each would cost."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

from jaxdesign import memory
from jaxdesign.criteria.base import Criterion
from jaxdesign.model.survey import Survey
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.relaxation.symmetry import Symmetry


class Hierarchy(Survey, ABC):
    """All orders share the one `instance`."""

    symmetric = True  # whether to look for reflections that keep the problem

    @cached_property
    def symmetry(self) -> Symmetry:
        """Nothing is known of the symmetry of a criterion that the problem does not state."""
        if self.symmetric and self.own_criterion:
            return Symmetry.of(self.instance)
        return Symmetry.none(len(self.instance.domain.frame.half))

    def with_criterion(self, criterion: Criterion) -> Self:
        other = super().with_criterion(criterion)
        vars(other).pop("symmetry", None)
        return other

    @abstractmethod
    def relaxation(self, order: int) -> Relaxation: ...

    @abstractmethod
    def nominal_seconds(self, order: int, iterations: int) -> float:
        """A rough cost of setting up an order, iterating on it and checking its certificate."""

    @abstractmethod
    def nominal_bytes(self, order: int) -> float:
        """A rough size of an order in memory, found without taking it."""

    def fits(self, order: int) -> bool:
        return memory.fits(self.nominal_bytes(order))

    def check_size(self, order: int, n: int, least_order: int) -> None:
        """Refuse an order that would not fit in memory, before any of it is taken."""
        remedy = "a lower delta" if order > least_order else "fewer terms or variables"
        what = f"The relaxation of order {order} in {n} variables"
        memory.require(self.nominal_bytes(order), what, remedy)
