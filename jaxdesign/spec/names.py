"""Names of variables and parameters."""

import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.limits import MAX_VARIABLES, check_limit
from jaxdesign.tables.signs import plain_signs


@dataclass(frozen=True)
class Scope:
    """The names that a piece of text may use."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.variables + self.parameters


def is_name(text: str) -> bool:
    """Whether the text is an identifier; subscripts, as in x₁, count as digits."""
    return unicodedata.normalize("NFKC", text).isidentifier() and plain_signs(text) == text


def is_sympy(value: object) -> bool:
    """Whether the value is a SymPy object, without paying for the import if none can exist."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic)


def read_list(value: Any, what: str, example: str) -> list[Any]:
    """The items of an ordered collection. Text, sets and dicts are refused."""
    if not isinstance(value, str | bytes | Mapping | Set):
        try:
            return list(value)
        except TypeError:
            pass
    raise InputError(f"{what} must be a list such as {example}, not {quote(value)}.")


def read_name(value: Any) -> str:
    """The name that a string or a SymPy symbol stands for."""
    name = value.name if is_sympy(value) and value.is_Symbol else value
    if not isinstance(name, str) or not is_name(name):
        raise InputError(
            f"{quote(value)} is not a name. Use letters, digits and underscores, "
            "and start with a letter."
        )
    return str(name)


def read_variables(variables: Any) -> tuple[str, ...]:
    """Distinct names from a list, the keys of a dict, a symbol, or text such as "x, y"."""
    if isinstance(variables, str):
        variables = variables.replace(",", " ").split()
    elif is_sympy(variables) and variables.is_Symbol:
        variables = [variables]
    elif isinstance(variables, Mapping | type({}.keys())):
        variables = list(variables)
    items = read_list(variables, "The variables", '["x", "y"]')
    if not items:
        raise InputError('There are no variables. Name at least one, as in ["x"].')
    check_limit(len(items), MAX_VARIABLES, "The number of variables", "Use fewer.")
    names = tuple(read_name(item) for item in items)
    check_distinct(names)
    return names


def check_distinct(names: Iterable[str]) -> None:
    """Refuse a name that is declared twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"The name {name!r} is declared twice. "
                "Give each variable and each parameter a name of its own."
            )
