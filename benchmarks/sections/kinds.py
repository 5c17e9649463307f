"""Random problems of every kind: how many are proved, and whether any claim is wrong."""

from benchmarks.drawn.problems import any_kind
from benchmarks.drawn.tally import tally
from benchmarks.settings import Settings
from benchmarks.table import Table


def run(settings: Settings) -> Table:
    return tally("Random problems of every kind", any_kind, lambda drawn: drawn.kind, 500, settings)
