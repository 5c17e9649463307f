"""The designs of a batch, and the one warning for those that are not proved."""

import warnings
from collections import Counter
from collections.abc import Iterable

from jaxdesign.errors import UncertifiedWarning
from jaxdesign.proof.claim import Claim
from jaxdesign.results.design import Design


def designs_of(members: Iterable[tuple[tuple[str, ...], Claim | Exception]]) -> list[Design]:
    """A design for each member, given its variables and what its solve ended in."""
    designs = [
        Design.failed(variables, end) if isinstance(end, Exception) else Design.of(end)
        for variables, end in members
    ]
    if any(design.status != "optimal" for design in designs):
        warnings.warn(_summary(designs), UncertifiedWarning, stacklevel=3)
    return designs


def _summary(designs: list[Design]) -> str:
    counts = Counter(design.status for design in designs)
    position, first = next((i, d) for i, d in enumerate(designs) if d.status != "optimal")
    detail = first.error or "Solve it alone for advice on what to try."
    return (
        f"Of {len(designs)} designs, {counts['failed']} failed and {counts['uncertified']} are "
        f"not proved optimal; see each one's status. The first is at index {position}. {detail}"
    )
