"""The two ways in which a check ends without a proof."""

from jaxdesign.errors import DesignError


class NotProved(Exception):
    """The stored numbers do not prove the claim. It may be false."""


class NotCovered(DesignError):
    """The claim is of a kind or a size that this check cannot decide."""


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise NotCovered(f"{what} is above {limit:,}")
