import gc
import os
import tempfile

import jax
import pytest


def pytest_configure(config):
    """One compilation cache for the whole run, which its workers and subprocesses inherit.

    JAX_COMPILATION_CACHE_DIR names one that lasts, which makes a second run much quicker.
    """
    # Tracing makes millions of small objects, which the collector would walk far too often.
    gc.set_threshold(100_000, 20, 50)
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="jaxdesign-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(folder.name, "jax"))
        os.environ["XDG_CACHE_HOME"] = folder.name
        # Compilation is most of the tests' time, and this series' older emitters take half as long.
        if jax.__version__.startswith("0.10."):
            flags = os.environ.get("XLA_FLAGS", "")
            os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture
def quick_compiles():
    """For tests that compile large programs and run them briefly."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
