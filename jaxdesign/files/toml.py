"""TOML as people type and paste it."""

import re
import tomllib
from typing import Any

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.messages import quote
from jaxdesign.tables.signs import plain_signs

_STRAIGHT_QUOTES = str.maketrans(dict.fromkeys("“”„‟", '"') | dict.fromkeys("‘’‚‛", "'"))
_KEY = re.compile(r"""^([^=\n"'#\[\]{},]++)=""", re.MULTILINE)
_BARE_KEY = re.compile(r"[A-Za-z0-9_.-]*")
_STRING_OR_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*'|#.*)""")
_TIMES_POWER_OF_TEN = re.compile(r"(?<=[0-9]) ?\* ?10\^(?:\(([-+]?[0-9]+)\)|([-+]?[0-9]+))")
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_LINE_NUMBER = re.compile(r"at line (\d+)")


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a text. Valid TOML is read as it stands; other text is first repaired."""
    try:
        return _loads(text)
    except InputError:
        return _loads(_repair(text))


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise TooLargeError("The brackets are nested too deeply. Use flat lists.") from None
    except ValueError as error:
        number = _LINE_NUMBER.search(str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
        raise InputError(
            f"This is not valid TOML: {error}{f', in {quote(line)}' if line else ''}. Put text in "
            "quotes and lists in square brackets, write decimals as 0.5, and give each key once."
        ) from None


def _repair(text: str) -> str:
    """Drop Markdown fences, straighten quotes, quote keys such as θ, and make signs plain."""
    text = _CODE_FENCE.sub("", text).translate(_STRAIGHT_QUOTES)
    pieces = _STRING_OR_COMMENT.split(_KEY.sub(_quoted_key, text))
    pieces[::2] = [_TIMES_POWER_OF_TEN.sub(r"e\1\2", plain_signs(code)) for code in pieces[::2]]
    return "".join(pieces)


def _quoted_key(assignment: re.Match[str]) -> str:
    key = assignment[1].strip()
    return assignment[0] if _BARE_KEY.fullmatch(key) else f'"{key}" ='
