"""Compiled programs kept between commands. The library itself changes no JAX setting."""

import os
import warnings

import jax
import platformdirs

# JAX's default of a second would leave out nearly all of these small programs.
_LEAST_COMPILE_SECONDS = 0.02


def use_compilation_cache() -> None:
    """Cache in the user's cache folder, unless JAX_COMPILATION_CACHE_DIR names another or none."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", _own_folder())
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_COMPILE_SECONDS)
    # A cache that fails only costs time: JAX then compiles as if there were none.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _own_folder() -> str | None:
    folder = platformdirs.user_cache_path("jaxdesign", appauthor=False) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will be run.
    except OSError:
        return None
    return str(folder)
