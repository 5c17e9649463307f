"""The effect that a test should detect, and the test's level."""

from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.spec.scalars import read_float


def read_test(effect: Any = 1.0, alpha: Any = 0.05) -> tuple[float, float]:
    effect, alpha = read_float(effect, "effect"), read_float(alpha, "alpha")
    if effect <= 0:
        raise InputError(
            f"effect must be positive, not {effect:g}. It is the size of a coefficient, in units "
            "of a run's standard deviation."
        )
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha:g}.")
    return effect, alpha
