"""Problems past the frontier, where three digits are enough."""

from benchmarks.cases import GROUPS
from benchmarks.reach import reach
from benchmarks.settings import Settings
from benchmarks.table import Table


def run(settings: Settings) -> Table:
    cases = settings.choose(GROUPS["beyond"], ["square-10-D"])
    return reach("Beyond the frontier", cases, settings.limit(600, 30), tol=1e-3)
