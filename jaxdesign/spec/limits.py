"""How large an input may be. Each limit is checked before the time or the memory is spent."""

from jaxdesign.errors import TooLargeError

MAX_TEXT_LENGTH = 50_000
MAX_NESTING = 50  # Brackets, signs and powers; far below Python's recursion limit.
MAX_LITERAL_LENGTH = 1_000
MAX_LITERAL_EXPONENT = 400  # Just past the range of float64, subnormal numbers included.
MAX_EXPONENT = 1_000
MAX_DEGREE = 400
MAX_ANGLE = 10**15  # Larger angles lose too many digits when whole turns are taken off.

MAX_TERMS = 10_000
MAX_COEFFICIENT_BITS = 100_000
MAX_EXPANSION_WORK = 1_000_000  # Products of two short terms; about a second.

MAX_VARIABLES = 100
MAX_CONSTRAINTS = 1_000
MAX_LEVELS = 10_000
MAX_LABELS = 100
MAX_VERTICES = 100
MAX_PARTS = 2_000
MAX_ROWS = 1_000_000  # Of a table of candidates.
MAX_CELLS = 20_000_000  # Of such a table, which then still fits into a saved design.
MAX_MONOMIALS = 10_000  # The side of the moment matrix that a model needs.


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a `size` above its limit. `what` names the quantity, as the subject of a sentence."""
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else "more than 10^15"
        raise TooLargeError(f"{what} is {shown}, and the limit is {limit:,}. {remedy}")
