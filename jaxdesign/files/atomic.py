"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from jaxdesign.errors import InputError
from jaxdesign.tables.text import FilePath, as_path


def write_whole(path: FilePath, data: bytes | str) -> None:
    """Write bytes, or text as UTF-8. If the write fails, an earlier file stays as it was."""
    content = data.encode() if isinstance(data, str) else data
    target = as_path(path)
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # A pipe or a device must be written to, not replaced.
        else:
            _replace(Path(os.path.realpath(target)), content)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check that the folder exists and has room, "
            "and that no other program holds the file open."
        ) from None


def _replace(target: Path, content: bytes) -> None:
    # A rename is atomic only within one file system, so the draft lies beside the target.
    draft = target.with_name(f".jaxdesign-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
