"""Values of parameters, as every call that takes them reads them."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.spec.names import check_distinct, read_name
from jaxdesign.spec.scalars import read_float


def by_name(
    parameters: Any, known: Collection[str] | None = None, example: str = "0.4"
) -> dict[str, Any]:
    """A dict keyed by names or symbols, or None, as a dict keyed by names.

    The names must be among the `known`, if any are given. The values are the caller's to check,
    since they may be numbers, arrays or tracers; `example` shows one in the refusal.
    """
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise InputError(
            f'The parameters must be a dict such as {{"r": {example}}}, not {quote(parameters)}.'
        )
    names = [read_name(key) for key in parameters]
    check_distinct(names)
    if known is not None:
        check_keys(names, known, "parameter")
    return dict(zip(names, parameters.values(), strict=True))


def read_parameters(parameters: Any, known: Collection[str] | None = None) -> dict[str, float]:
    """A finite number for each parameter that is given."""
    given = by_name(parameters, known)
    return {name: read_float(value, f"The parameter {name!r}") for name, value in given.items()}
