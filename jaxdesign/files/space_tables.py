"""The space that the keys and tables of a problem file state."""

from pathlib import Path
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.space import Space
from jaxdesign.spec.factors import Categories, Levels
from jaxdesign.spec.names import read_list


def read_space(document: dict[str, Any], candidates: Path | None) -> Space:
    """The variables or candidates, cut by constraints, union, `without` and `at_most` in turn."""
    variables, parameters = document.get("variables"), document["parameters"]
    if isinstance(variables, dict):
        variables = {name: _read_factor(name, factor) for name, factor in variables.items()}
    constraints = document.get("constraints", ())
    if candidates is None:
        space = Space(variables, constraints, parameters=parameters)
    else:
        space = Space.from_table(candidates, variables, parameters=parameters)
        if constraints:
            space &= Space(space.variables, constraints, parameters=parameters)
    if union := document.get("union"):
        parts = [Space(space.variables, _constraints(p), parameters=parameters) for p in union]
        space &= _united(parts)
    for settings in document.get("without", ()):
        space = space.without({name: _read_entry(name, entry) for name, entry in settings.items()})
    for rule in document.get("at_most", ()):
        check_keys(rule, ("k", "of"), "[[at_most]] key")
        if "k" not in rule:
            raise InputError("An [[at_most]] table has no k. Add a line such as k = 3.")
        space = space.at_most(rule["k"], rule.get("of"))
    return space


def _read_factor(name: str, factor: Any) -> Any:
    if factor == {}:  # TOML has no None.
        return None
    if isinstance(factor, dict):
        key, values = _only_list(name, factor, ("levels", "categories"))
        return Levels(*values) if key == "levels" else Categories(values)
    if not isinstance(factor, list) or len(factor) != 2:
        raise InputError(
            f"The variable {name} is given as {quote(factor)}. Write a range as {name} = [0, 1], "
            f"discrete values as {name} = {{levels = [-1, 0, 1]}}, or labels as "
            f'{name} = {{categories = ["A", "B"]}}.'
        )
    return factor


def _read_entry(name: str, entry: Any) -> Any:
    """TOML has no tuples, which mark an interval of a table's column, so that is {range = …}."""
    if not isinstance(entry, dict):
        return entry
    key, values = _only_list(name, entry, ("range", "levels", "categories"))
    return tuple(values) if key == "range" else values


def _only_list(name: str, table: dict[str, Any], keys: tuple[str, ...]) -> tuple[str, list[Any]]:
    """The one key of an inline table such as {levels = [0, 1]}, and its list."""
    check_keys(table, keys, f"key for the variable {name}:")
    if len(table) != 1:
        raise InputError(f"Give the variable {name} exactly one of {' and '.join(keys)}.")
    [(key, values)] = table.items()
    example = '["A", "B"]' if key == "categories" else "[0, 1]"
    return key, read_list(values, f"The {key} of {name}", example)


def _constraints(part: dict[str, Any]) -> Any:
    check_keys(part, ("constraints",), "[[union]] key")
    if not part.get("constraints"):
        raise InputError("A [[union]] table has no constraints. Give it some, or remove it.")
    return part["constraints"]


def _united(spaces: list[Space]) -> Space:
    """By halves, since each `|` builds all its parts anew."""
    half = len(spaces) // 2
    return _united(spaces[:half]) | _united(spaces[half:]) if half else spaces[0]
