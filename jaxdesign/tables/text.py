"""The one place where the bytes of a user's text file become text."""

import codecs
import os
import re
from collections.abc import Collection
from pathlib import Path

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.messages import quote

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 256 * 2**20
SNIFFED_BYTES = 4096

# The mark of UTF-32 starts with that of UTF-16, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
# Units and pasted signs. On a short file they look like noise to a statistical detector.
_WESTERN_SIGNS = "°µ±×÷·²³–‘’“”€‰\u00a0".encode(_WESTERN)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# The bytes of a code page happen to be valid UTF-8 less often than not, so this is no accident.
_LETTERS_PER_STRAY = 5
_CONTROL_CHARACTERS = [chr(code) for code in range(9)]


def read_text(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file in any usual encoding, with "\\n" for every kind of line end."""
    return decode(read_bytes(path, max_bytes), os.fspath(path))


def read_bytes(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `max_bytes`."""
    try:
        with as_path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > max_bytes:
        raise TooLargeError(f"{path} is larger than {max_bytes:,} bytes, the limit for this file.")
    return data


def as_path(path: FilePath) -> Path:
    """A path from the user, with ~ for the home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{quote(path)} is not the path of a file.")
    return Path(os.path.expanduser(path))


def decode(data: bytes, name: str, expected: Collection[str] = ()) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page. `name` is for the refusal.

    Words that are `expected` in the text settle the code page where they can.
    """
    text = _decode_any(data, expected)
    if text is None or any(character in text for character in _CONTROL_CHARACTERS):
        raise InputError(f"{name} is not a text file, or is damaged. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_any(data: bytes, expected: Collection[str]) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return _attempt(data, encoding)
    if b"\0" in data:
        return _attempt(data, max(_WIDE_ENCODINGS, key=lambda wide: _ascii_share(data, wide)))
    text = _mostly_utf8(data)
    return text if text is not None else _attempt(data, _code_page(data, expected))


def _mostly_utf8(data: bytes) -> str | None:
    """UTF-8 text, into which a few Western bytes may have strayed. None if it is not that."""
    if (text := _attempt(data, "utf-8")) is not None:
        return text
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if (
        len(text) - len(text.encode("ascii", errors="ignore")) - strays
        < _LETTERS_PER_STRAY * strays
    ):
        return None
    return _STRAY_BYTE.sub(
        lambda byte: byte[0].encode(errors="surrogateescape").decode(_WESTERN, errors="replace"),
        text,
    )


def is_unicode(data: bytes) -> bool:
    """Whether the bytes settle their own encoding, as those of a code page do not."""
    marked = b"\0" in data or any(data.startswith(mark) for mark, _ in _MARKS)
    return marked or _mostly_utf8(data) is not None


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _ascii_share(data: bytes, encoding: str) -> float:
    """Digits and signs fill these files, so the right wide encoding shows the most ASCII."""
    text = data[:SNIFFED_BYTES].decode(encoding, errors="replace")
    return sum(" " <= character <= "~" for character in text) / len(text)


def _code_page(data: bytes, expected: Collection[str]) -> str:
    """The code page that shows the most expected words. Among equals, the detected one."""
    words = [word.casefold() for word in expected if not word.isascii()]

    def shown(code_page: str) -> int:
        text = (_attempt(data, code_page) or "").casefold() if words else ""
        return sum(word in text for word in words)

    return max([_detected_code_page(data), *_CODE_PAGES], key=shown)


def _detected_code_page(data: bytes) -> str:
    """The Western code page, unless the words that are not ASCII read better in another."""
    if data.translate(None, _WESTERN_SIGNS).isascii():
        return _WESTERN
    from charset_normalizer import from_bytes  # Few files need it, and its import is slow.

    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    best = matches.best()
    if best is None:
        return _WESTERN
    ties = (match for match in matches if match.chaos <= best.chaos)
    return _WESTERN if any(_WESTERN in m.could_be_from_charset for m in ties) else best.encoding
