"""The thresholds and work limits of the enclosure.

Soundness rests on ROUNDING alone. The others trade tightness against time.
"""

from dataclasses import dataclass

# The relative error charged to one floating-point operation: eight times the unit roundoff.
ROUNDING = 2.0**-50
# Square roots carry this many extra bits, so that the last rounding is the only one that shows.
GUARD_BITS = 64

# A rule is repeated while it leaves some axis with less than this share of its width.
PROGRESS = 0.8
MAX_ROUNDS = 60
# A box is tight enough once feasible probes span this share of every axis.
TIGHT_SPAN = 0.5
PROBES = 256

# A constraint that expands to more terms than this under a shift is left out.
MAX_EXPANSION = 30_000
# The Taylor table of a constraint has the square of this many entries at most.
MAX_TAYLOR_TERMS = 700
# Consequences of the constraints are derived to this depth, and this many at each depth.
GENERATIONS = 3
MAX_CONSEQUENCES = 60
# A leading form is tried against these margins: its least pure coefficient over 2^bits.
MARGIN_BITS = (2, 8, 20, 36)

# Enough to place each end of a plane region within a few percent, in some milliseconds.
PRUNING_CELLS = 1024
# Halvings of one axis before the polynomials are shifted again, exactly, to what is left.
MAX_DEPTH = 24
# A part of a paving gets a grid of its own if it fills no more than this share of some axis.
ZOOM = 0.5
# Points and flat parts would be zoomed for ever, so zooming ends at this share of the enclosure.
FINEST = 2.0**-44

# The numerical search accepts a point this near to a constraint, relative to its coordinates.
NEAR = 1e-14
START_SCALES = (1.0, 1e-3, 1e3, 1e-6, 1e6)
STARTS_PER_SCALE = 3
START_ITERATIONS = 200
STEP_ITERATIONS = 25
STEP_FACTOR = 4.0
MAX_FAILED_STEPS = 30
# A variable is called unbounded once it is followed to this multiple of its starting size.
FAR = 1e12
# An unproved box extends past the points found by this share of their span, on each side.
GUESS_MARGIN = 0.25

# The allowance of one stage, in units of about a microsecond.
STAGE_WORK = 1_500_000
POLYTOPE_WORK = 3_000_000


@dataclass
class Work:
    """An allowance that is counted and not timed, so that results do not depend on the machine."""

    left: float = STAGE_WORK

    def spend(self, amount: float) -> bool:
        """Take `amount` if that much is left, and say whether it was."""
        if amount > self.left:
            return False
        self.left -= amount
        return True
