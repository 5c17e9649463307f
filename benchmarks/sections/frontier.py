"""The largest problems, where the certificate is the only measure of a design."""

from benchmarks.cases import GROUPS
from benchmarks.reach import reach
from benchmarks.settings import Settings
from benchmarks.table import Table


def run(settings: Settings) -> Table:
    # No frontier case is quick, so a smaller one on the same region stands in.
    cases = settings.choose(GROUPS["frontier"], ["square-10-D"])
    return reach("Frontier", cases, settings.limit(600, 30))
