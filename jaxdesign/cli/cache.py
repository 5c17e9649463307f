"""Compiled programs kept between commands. The library itself changes no JAX setting."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

import jax
import platformdirs

from jaxdesign.cli.status import UNREADABLE

# JAX's default of a second would leave out nearly all of these small programs.
_LEAST_COMPILE_SECONDS = 0.02
# Some hundreds of programs. JAX's own cap needs a further package, and locks the folder.
_MOST_BYTES = 2**28


def use_compilation_cache() -> None:
    """Cache in the user's cache folder, unless JAX_COMPILATION_CACHE_DIR names another or none."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", _own_folder())
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_COMPILE_SECONDS)
    # A cache that fails only costs time: JAX then compiles as if there were none.
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", UNREADABLE)


def discard(warning: str) -> None:
    """JAX never replaces an entry that it cannot read, and names only its function."""
    for name in re.findall(r"entry for '(\w+)'", warning):
        for entry in _folder().glob(f"{name}-*"):
            with suppress(OSError):
                entry.unlink()


def _folder() -> Path:
    return platformdirs.user_cache_path("jaxdesign", appauthor=False) / "compiled"


def _own_folder() -> str | None:
    folder = _folder()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will be run.
    except OSError:
        return None
    with suppress(OSError):  # Another command may be at it too.
        _prune(folder)
    return str(folder)


def _prune(folder: Path) -> None:
    """Keep the entries that were used last, as far as the file system records that."""
    stats, size = {entry: entry.stat() for entry in folder.glob("*-cache")}, 0
    for entry in sorted(stats, key=lambda one: -max(stats[one].st_atime, stats[one].st_mtime)):
        if (size := size + stats[entry].st_size) > _MOST_BYTES:
            entry.unlink()
