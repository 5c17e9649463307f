"""What the command line asks of a section."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.cases import CASES, Case


@dataclass(frozen=True)
class Settings:
    quick: bool = False
    cases: tuple[str, ...] = ()
    seconds: float | None = None
    plot: Path | None = None
    seeds: tuple[int, int] | None = None

    def choose(self, full: Iterable[Case], quick: Iterable[str]) -> list[Case]:
        """The cases named on the command line, or else the section's own."""
        names = self.cases or (quick if self.quick else ())
        return [CASES[name] for name in names] or list(full)

    def limit(self, full: float, quick: float) -> float:
        """The seconds given on the command line, or else the section's own."""
        return self.seconds or (quick if self.quick else full)
