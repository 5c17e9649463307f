"""A repeated command against the imports that it cannot avoid."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.isolated import ROOT
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import timed

_IMPORTS = [sys.executable, "-c", "import jax, sympy"]
_SOLVE = [str(Path(sys.executable).with_name("jaxdesign")), "solve", "examples/moon.toml"]
_NOTE = "The first solve starts from an empty compilation cache. The others are medians of {} runs."


def run(settings: Settings) -> Table:
    repeats = 2 if settings.quick else 7
    columns = {"command": "", "time (s)": ".2f", "over the imports": ".2f"}
    table = Table("Start-up", columns, [_NOTE.format(repeats)])
    with tempfile.TemporaryDirectory() as cache:
        first = _seconds(_SOLVE, cache)
        # Taking turns spreads any drift of the machine over both.
        pairs = [(_seconds(_IMPORTS, cache), _seconds(_SOLVE, cache)) for _ in range(repeats)]
    imports, again = map(median, zip(*pairs, strict=True))
    table.add(f'`python -c "{_IMPORTS[-1]}"`', imports)
    for label, seconds in (("first", first), ("repeated", again)):
        table.add(f"`jaxdesign {' '.join(_SOLVE[1:])}`, {label}", seconds, seconds / imports)
    return table


def _seconds(command: list[str], cache: str) -> float:
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
    call = partial(subprocess.run, cwd=ROOT, env=environment, stdout=subprocess.DEVNULL)
    return timed(lambda: call(command, check=True, timeout=120))[0]
