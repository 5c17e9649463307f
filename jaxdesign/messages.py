"""How messages quote what the user wrote, offer what was meant, and state an efficiency."""

import difflib
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from jaxdesign.errors import InputError

# A quotation or a list of names should stay within about a line of a terminal.
QUOTE_LENGTH = 120
NAMES_LISTED = 20


def quote(value: object) -> str:
    """A value as a message shows it, with the middle of a long one left out."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # Python does not print huge or very deep values.
        return f"a very large {type(value).__name__}"
    half = QUOTE_LENGTH // 2
    return text if len(text) <= QUOTE_LENGTH else f"{text[:half]} ... {text[-half:]}"


def suggestion(name: object, known: Collection[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known names."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(str(name)[:QUOTE_LENGTH].casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not known:
        return "None is defined."
    more = ", ..." if len(known) > NAMES_LISTED else ""
    return f"Choose from {', '.join(list(known)[:NAMES_LISTED])}{more}."


def check_keys(given: Iterable[object], known: Collection[str], what: str) -> None:
    """Refuse the first of the `given` keys that is not known. `what` is a noun for the keys."""
    for key in given:
        if key not in known:
            raise InputError(f"Unknown {what} {quote(key)}. {suggestion(key, known)}")


def efficiency_text(efficiency: float, places: int = 6) -> str:
    """A percentage that is rounded down, as a bound must be."""
    return f"{np.floor(efficiency * 10.0 ** (places + 2)) / 10.0**places:.{places}f}%"


def listed(items: Sequence[object]) -> str:
    """The first items, and how many more there are."""
    more = len(items) - NAMES_LISTED
    return ", ".join(map(str, items[:NAMES_LISTED])) + (f" and {more} more" if more > 0 else "")


def dropped_lines(terms: list[str]) -> list[str]:
    """A line for the terms that a model given by its degree loses, if there are any."""
    return [f"terms dropped, as they depend on the others here: {listed(terms)}"] if terms else []
