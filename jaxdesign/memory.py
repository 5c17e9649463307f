"""The limit on memory during a call. A stage asks here with its estimate, before it takes any."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from jaxdesign import machine
from jaxdesign.errors import TooLargeError

# Estimates are rough, and Python and the system need the rest.
_SHARE = 2 / 3
# Every device has this much. Asking one starts its driver, which a small solve would not.
_ON_ANY_DEVICE = 2**28
_UNITS = ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "bytes"))


class _Limit(NamedTuple):
    given: float | None
    device: Callable[[], float]


_limit: ContextVar[_Limit | None] = ContextVar("memory_limit", default=None)


@contextmanager
def limited(given: float | None, device: Callable[[], float]) -> Iterator[None]:
    """Within this the limit is `given`, or else that of an enclosing call, or else the default.

    `device` tells the memory of the device, in bytes.
    """
    outer = _limit.get()
    token = _limit.set(_Limit(outer.given if given is None and outer else given, device))
    try:
        yield
    finally:
        _limit.reset(token)


def limit(size: float = math.inf) -> float:
    """The bytes that one stage may take. It may be too high, if the true limit is above `size`."""
    own = _limit.get()
    if own and own.given is not None:
        return own.given
    device = own.device() if own and size > _ON_ANY_DEVICE else math.inf
    return _SHARE * min(machine.memory(), device)


def fits(size: float) -> bool:
    return size < math.inf and size <= limit(size)


def require(size: float, what: str, remedy: str) -> None:
    """Refuse what would not fit. `what` is the subject of a sentence, `remedy` what to use."""
    if size == math.inf:
        raise TooLargeError(f"{what} would take more memory than any machine has. Use {remedy}.")
    if not fits(size):
        raise TooLargeError(
            f"{what} would take at least {_text(size)}, and the limit is {_text(limit())}. "
            f"Use {remedy}, or raise memory_limit, which is in bytes."
        )


def _text(size: float) -> str:
    scale, unit = next((one for one in _UNITS if size >= one[0]), _UNITS[-1])
    return f"{float(f'{size / scale:.3g}'):g} {unit}"
