"""The steps in which variables can be set."""

from collections.abc import Mapping
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.spec.names import read_name
from jaxdesign.spec.scalars import read_float
from jaxdesign.spec.space import StatedSpace


def read_steps(steps: Any, space: StatedSpace) -> dict[str, float]:
    """A positive step for some of the variables, from a dict or from None."""
    variables = space.variables
    if not isinstance(steps, Mapping | None):
        raise InputError(
            f'The steps must be a dict such as {{"{variables[0]}": 0.5}}, not {quote(steps)}.'
        )
    given = {read_name(name): step for name, step in (steps or {}).items()}
    check_keys(given, variables, "[steps] variable")
    sizes = {name: read_float(step, f"The step of {name}") for name, step in given.items()}
    for name, size in sizes.items():
        if name in space.categories:
            raise InputError(f"{name} is a category, so it has no step. Leave it out of the steps.")
        if size <= 0:
            raise InputError(f"The step of {name} must be positive, not {size:g}.")
    return sizes
