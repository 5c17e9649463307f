"""The options of a solve, checked once."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote, suggestion

RECOVERIES = ("auto", "nie", "christoffel", "christoffel-trace", "search")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `Problem.solve`, which describes them."""

    tol: float = 1e-6
    delta: int | None = None
    recovery: str = "auto"
    recovery_order: int | None = None
    polish: bool = True
    max_iterations: int | None = None
    time_limit: float | None = None
    seed: int = 0
    progress: bool | None = None
    memory_limit: float | None = None

    @classmethod
    def read(cls, options: Mapping[str, Any], what: str = "option") -> "Options":
        """Options by name, from a call or from a file. `what` is a noun for their names."""
        check_keys(options, [field.name for field in fields(cls)], what)
        return cls(**options)

    def __post_init__(self) -> None:
        _require(_is_number(self.tol) and 0 < self.tol < 1, "tol", self.tol, "between 0 and 1")
        check_integer("seed", self.seed, least=0)
        for name, least in (("delta", 0), ("recovery_order", 0), ("max_iterations", 1)):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), least)
        for name, unit in (("time_limit", "seconds"), ("memory_limit", "bytes, such as 4e9")):
            limit = getattr(self, name)
            positive = limit is None or (_is_number(limit) and limit > 0)
            _require(positive, name, limit, f"a positive number of {unit}")
        switch = "True or False (in a file, true or false)"
        _require(self.polish in (True, False), "polish", self.polish, switch)
        _require(self.progress in (True, False, None), "progress", self.progress, switch)
        if self.recovery not in RECOVERIES:
            raise InputError(
                f"Unknown recovery {quote(self.recovery)}. {suggestion(self.recovery, RECOVERIES)}"
            )

    @property
    def is_default_method(self) -> bool:
        """Whether the solve may choose how to find the design, and refine it."""
        return self.recovery == "auto" and self.polish and self.recovery_order is None

    @property
    def allows_subdivision(self) -> bool:
        """With a given method, order or cap on the iterations, the bound is the relaxation's."""
        return self.is_default_method and self.delta is None and self.max_iterations is None

    @property
    def log_gap(self) -> float:
        """How far log φ may fall short of the bound in an optimal design."""
        return -math.log1p(-self.tol)


def check_integer(name: str, value: Any, least: int) -> None:
    """Refuse all but a whole number from `least` up. `name` is the subject of the refusal."""
    whole = _is_number(value) and isinstance(value, numbers.Integral)
    _require(whole and value >= least, name, value, f"an integer, at least {least}")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _require(holds: Any, name: str, value: Any, form: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {form}, not {quote(value)}.")
