"""Random cut boxes in raw units: how many are proved, and whether any claim is wrong."""

from benchmarks.drawn.problems import cut_box
from benchmarks.drawn.tally import tally
from benchmarks.settings import Settings
from benchmarks.table import Table


def run(settings: Settings) -> Table:
    return tally("Random cut boxes", cut_box, lambda drawn: drawn.criterion, 300, settings)
