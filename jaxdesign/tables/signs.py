"""The signs of typeset mathematics, as a keyboard writes them."""

import re

_PASTED_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷⁄", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\u00a0\u2009\u202f\u200b\ufeff", " ")
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_SUPERSCRIPT_RUN = re.compile(f"[{_SUPERSCRIPTS}]+")
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789-")


def plain_signs(text: str) -> str:
    """Replace the signs that come with text pasted from a document by those of the keyboard."""
    if text.isascii():
        return text
    text = text.translate(_PASTED_SIGNS)
    return _SUPERSCRIPT_RUN.sub(lambda run: f"^({run[0].translate(_LOWERED)})", text)
