"""What all the steps of one integration share, and how much work each may do."""

from math import comb
from typing import NamedTuple

import numpy as np

from jaxdesign.errors import InputError

# With this many random points for each polynomial, and some to spare, interpolation is stable.
_PROBES_PER_POLYNOMIAL = 6
_SPARE_PROBES = 100
# The stated error is this many standard errors: Student's 99% point for eight trials.
CONFIDENCE = 3.5


class NoUniformLawError(InputError):
    """The uniform law on the space cannot be integrated."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"The mean over this space cannot be computed: {cause}. In place of the I criterion, "
            "use criteria.L with the matrix of the moments that you want to average over."
        )


class Effort(NamedTuple):
    """Limits for one group of tied variables. Work is counted, so results repeat on any machine."""

    operations: float  # multiplications, in summing over points
    points: int  # of a random estimate
    log2_lines: int  # for each trial
    moves: float  # coordinates read in a walk, each in about two nanoseconds
    polynomials: int  # of a law; its cost grows with their cube
    simplices: int  # of a triangulation
    slices: int  # combinations of levels, each of which leaves a shape to integrate
    combinations: int  # of levels that are listed
    any_square: bool  # whether the error is that of the worst square, or of a typical sum of them


# Each limit is some seconds of one core, and for a rough mean some tenths of a second.
ACCURATE = Effort(1e11, 2**19, 12, 1.5e9, 1500, 50_000, 2**10, 2**20, any_square=True)
FINE = ACCURATE._replace(log2_lines=ACCURATE.log2_lines + 2)
ROUGH = Effort(2e10, 2**16, 10, 5e8, 400, 600, 2**6, 2**15, any_square=False)


class Plan(NamedTuple):
    effort: Effort
    rng: np.random.Generator
    degree: int = 0  # of the laws being built
    probes: int = 0  # how many points each of them has

    def for_laws(self, variables: int, degree: int) -> "Plan":
        """The plan for laws that go into one on this many variables."""
        probes = _PROBES_PER_POLYNOMIAL * comb(variables + degree, degree) + _SPARE_PROBES
        return self._replace(degree=degree, probes=probes)

    def balanced(self, count: int) -> np.ndarray:
        """An index below `count` for each probe, each as often as the others, in random order."""
        return self.rng.permutation(np.resize(self.rng.permutation(count), self.probes))

    def choose(self, masses: np.ndarray, count: int) -> np.ndarray:
        """`count` random indices, in proportion to the masses."""
        return self.rng.choice(len(masses), count, p=masses / masses.sum())
