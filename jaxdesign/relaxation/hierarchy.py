"""The relaxations of one instance in one form, order by order, and what each would cost."""

from abc import ABC, abstractmethod

from jaxdesign.errors import TooLargeError
from jaxdesign.model.survey import Survey
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.spec.limits import MAX_BYTES


class Hierarchy(Survey, ABC):
    """All orders share the one `instance`."""

    @abstractmethod
    def relaxation(self, order: int) -> Relaxation: ...

    @abstractmethod
    def nominal_seconds(self, order: int, iterations: int) -> float:
        """A rough cost of setting up an order, iterating on it and checking its certificate."""

    @abstractmethod
    def nominal_bytes(self, order: int) -> float:
        """A rough size of an order in memory, found without taking it."""

    def fits(self, order: int) -> bool:
        return self.nominal_bytes(order) <= MAX_BYTES

    def check_size(self, order: int, n: int, least_order: int) -> None:
        """Refuse an order that would not fit in memory, before any of it is taken."""
        if not self.fits(order):
            size = self.nominal_bytes(order) / 2**30
            needs = f"at least {size:.3g} GB" if size < float("inf") else "far more memory"
            remedy = "a lower delta" if order > least_order else "fewer terms or variables"
            raise TooLargeError(
                f"The relaxation of order {order} in {n} variables would take {needs}, and the "
                f"limit is {MAX_BYTES // 2**30} GB. Use {remedy}."
            )
