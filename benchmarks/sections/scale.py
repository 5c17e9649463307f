"""High degree and many variables, where a reference value is known."""

from benchmarks.cases import GROUPS
from benchmarks.reach import reach
from benchmarks.settings import Settings
from benchmarks.table import Table


def run(settings: Settings) -> Table:
    return reach("Scale", settings.choose(GROUPS["scale"], ["cube5-2-D"]), settings.limit(300, 30))
