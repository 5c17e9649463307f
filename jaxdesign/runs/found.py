"""The sheets that a search has found, in the order of their values."""

from typing import NamedTuple

from jaxdesign.recovery.support import Support
from jaxdesign.runs.rules import FORBIDDEN

# Sheets closer than this in log φ count as the same one.
SAME_VALUE = 1e-9


class Found(NamedTuple):
    """N runs of equal weight."""

    log_value: float  # less the penalty, if the sheet breaks a rule
    runs: Support

    @property
    def is_usable(self) -> bool:
        """Whether it keeps the rules and estimates what the criterion needs."""
        return self.log_value > -FORBIDDEN / 2


def ranked(sheets: list[Found]) -> list[Found]:
    """The best first, and one of each value."""
    kept: list[Found] = []
    for found in sorted(sheets, key=lambda found: -found.log_value):
        if not kept or found.log_value < kept[-1].log_value - SAME_VALUE:
            kept.append(found)
    return kept
