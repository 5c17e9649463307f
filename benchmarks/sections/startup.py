"""A fresh process that solves the moon, against the imports of the libraries that it stands on."""

import os
import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks import regions
from benchmarks.isolated import ROOT
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import timed

_IMPORTS = "import jax, sympy, scipy.linalg"
_SPACE = f"jd.Space({list(regions.MOON.variables)}, {list(regions.MOON.parts[0])})"
_SCRIPT = f"import jaxdesign as jd; assert jd.optimal_design({_SPACE}, 3).status == 'optimal'"
_COMMANDS = {
    f'`python -c "{_IMPORTS}"`': ["-c", _IMPORTS],
    "a script that solves moon-3-D": ["-c", _SCRIPT],
    "`jaxdesign solve examples/moon.toml`": ["-m", "jaxdesign", "solve", "examples/moon.toml"],
}
_NOTE = "Medians of {} fresh processes, with no compilation cache."


def run(settings: Settings) -> Table:
    repeats = 2 if settings.quick else 7
    columns = {"command": "", "time (s)": ".2f", "over the imports": ".2f"}
    table = Table("Start-up", columns, [_NOTE.format(repeats)])
    # Taking turns spreads any drift of the machine over all.
    turns = [[*map(_seconds, _COMMANDS.values())] for _ in range(repeats)]
    medians = [*map(median, zip(*turns, strict=True))]
    for label, seconds in zip(_COMMANDS, medians, strict=True):
        table.add(label, seconds, seconds / medians[0])
    return table


def _seconds(arguments: list[str]) -> float:
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    call = partial(subprocess.run, cwd=ROOT, env=environment, stdout=subprocess.DEVNULL)
    return timed(lambda: call([sys.executable, *arguments], check=True, timeout=120))[0]
