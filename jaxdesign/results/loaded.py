"""A second check for stored certificates that leave too little room for rounding.

The first release's check charged less for it, so on a thin region a true certificate of that
release may fail in floating point.
"""

from dataclasses import dataclass, fields

import numpy as np

from jaxdesign.files.saved import oldest_version
from jaxdesign.files.saved_certificate import certificate_data
from jaxdesign.proof.certificate import Certificate

_MOST_ROWS = 120  # of a Gram matrix, for which exact arithmetic takes seconds
_CARELESS = 0.01  # A proof that fails even with so little caution lacks more than room.
_SAME, _NEAR = 1e-9, 1e-4  # Between these, a bound may be above the claim by its allowances alone.


@dataclass(frozen=True, eq=False, repr=False)
class _FirstCertificate(Certificate):
    claimed: float

    def verify(self) -> float:
        bound = super().verify()
        near = self._bound(_CARELESS) if bound == np.inf else bound
        if bound <= self.claimed * (1 + _SAME) or not near <= self.claimed * (1 + _NEAR):
            return bound
        from jaxdesign.rigorous.audit import proves

        problem = self.statement, self.choice.to_data(), self.parameters
        return self.claimed if proves(self.claimed, *problem, certificate_data(self)) else bound


def with_second_check(certificate: Certificate, claimed: float) -> Certificate:
    """The same, but if it lacks only room, `verify` tries the claim in exact arithmetic."""
    rows = max(map(len, certificate.gram_matrices), default=0)
    if oldest_version(certificate) > 1 or claimed == np.inf or not 0 < rows <= _MOST_ROWS:
        return certificate
    own = {field.name: getattr(certificate, field.name) for field in fields(Certificate)}
    return _FirstCertificate(**own, claimed=claimed)
