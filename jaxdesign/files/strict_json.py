"""JSON without NaN or repeated keys, and typed access to what a file holds."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote

# Longer integers are read as floats, so that every integer fits an index.
_INTEGER_DIGITS = 18


def dumps(data: Any, indent: str = "") -> str:
    """Indented JSON with each row of numbers on one line. Floats read back bit for bit."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    inner = indent + "  "
    if isinstance(data, dict) and data:
        lines = [f"{dumps(key)}: {dumps(value, inner)}" for key, value in data.items()]
        opening, closing = "{}"
    elif isinstance(data, list | tuple) and not all(isinstance(v, int | float) for v in data):
        lines = [dumps(value, inner) for value in data]
        opening, closing = "[]"
    else:
        return json.dumps(data, allow_nan=False, ensure_ascii=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def loads(text: str) -> Any:
    try:
        return json.loads(
            text, parse_int=_integer, parse_constant=_constant, object_pairs_hook=_object
        )
    except json.JSONDecodeError as error:
        raise InputError(f"It is not JSON, or is cut short: {error}.") from None
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None


def _integer(text: str) -> int | float:
    return int(text) if len(text) <= _INTEGER_DIGITS else float(text)


def _constant(text: str) -> NoReturn:
    raise InputError(f"It holds {text}, which is not a finite number.")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"The key {quote(key)} is given twice.")
        table[key] = value
    return table


@dataclass(frozen=True)
class Entry:
    """A piece of a document, and its place for messages. Each reader refuses any other form."""

    value: Any
    place: str = ""

    def refuse(self, form: str) -> NoReturn:
        raise InputError(f"{self.place or 'It'} must be {form}, not {quote(self.value)}.")

    def table(self) -> dict[str, "Entry"]:
        if not isinstance(self.value, dict):
            self.refuse("an object")
        prefix = self.place and f"{self.place}."
        return {key: Entry(value, prefix + key) for key, value in self.value.items()}

    def fields(self, *keys: str, others: bool = False) -> list["Entry"]:
        """The entries of an object with these keys and, unless `others`, no more."""
        table = self.table()
        for key in keys:
            if key not in table:
                raise InputError(f"{self.place or 'It'} lacks the key {key!r}.")
        if not others:
            check_keys(table, keys, f"{self.place} key".lstrip())
        return [table[key] for key in keys]

    def items(self) -> list["Entry"]:
        if not isinstance(self.value, list):
            self.refuse("a list")
        return [Entry(value, f"{self.place}[{i}]") for i, value in enumerate(self.value)]

    def text(self, choices: Sequence[str] = ()) -> str:
        if not isinstance(self.value, str) or (choices and self.value not in choices):
            self.refuse(" or ".join(map(repr, choices)) or "text")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            self.refuse("true or false")
        return self.value

    def integer(self, least: int | None = 0) -> int:
        if type(self.value) is not int or (least is not None and self.value < least):
            self.refuse("an integer" if least is None else f"an integer, at least {least}")
        return self.value

    def number(self) -> float:
        if type(self.value) not in (int, float) or not np.isfinite(self.value):
            self.refuse("a finite number")
        return float(self.value)

    def vector(self, length: int) -> np.ndarray:
        if not _is_row(self.value, length) or not np.isfinite(self.value).all():
            self.refuse(f"a list of {length} finite numbers")
        return np.array(self.value, dtype=float)

    def integers(self, length: int | None, least: int, most: int) -> np.ndarray:
        """A list of them, of any length if that is None."""
        own = self.value if isinstance(self.value, list) else [None]
        whole = all(type(one) is int and least <= one <= most for one in own)
        if not whole or length not in (None, len(own)):
            count = "" if length is None else f"{length} "
            self.refuse(f"a list of {count}integers from {least} to {most}")
        return np.array(own, dtype=int)

    def matrix(self, height: int | None, width: int | None) -> np.ndarray:
        """A list of rows. A size that is None is taken from the data."""
        rows = self.items()
        if height not in (None, len(rows)):
            self.refuse(f"a list of {height} rows")
        if width is None:
            width = len(rows[0].items()) if rows else 0
        return np.array([row.vector(width) for row in rows]).reshape(len(rows), width)


def _is_row(value: Any, length: int) -> bool:
    return isinstance(value, list) and len(value) == length and {*map(type, value)} <= {int, float}
