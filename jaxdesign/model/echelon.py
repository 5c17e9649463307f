"""The regressors as f = L·e exactly, for polynomials e in the scaled coordinates.

All the bad conditioning of the user's units is in L: in floating point, a year raised to the
fourth power would leave no digits.
"""

from fractions import Fraction
from typing import NamedTuple, NoReturn

import numpy as np

from jaxdesign.algebra.polynomials import Exponent, graded
from jaxdesign.errors import SingularModelError
from jaxdesign.messages import quote
from jaxdesign.spec.polynomial import Terms

# A polynomial whose relative distance from the span of the earlier ones is below this depends
# on them.
DEPENDENT = 1e-9

Row = dict[int, Fraction]  # the entries that are not 0


class Echelon(NamedTuple):
    """L is lower triangular, and the e have distinct leading terms and a largest coefficient 1."""

    polynomials: list[Terms]  # e
    lower: list[Row]  # L
    texts: tuple[str, ...]  # f

    @classmethod
    def of(cls, shifted: list[Terms], texts: tuple[str, ...]) -> "Echelon":
        """Gaussian elimination. It refuses a regressor that is a combination of earlier ones."""
        echelon = cls([], [], texts)
        leads: dict[Exponent, int] = {}
        for index, row in enumerate(shifted):
            row, multiples = {e: Fraction(c) for e, c in row.items()}, {}
            while shared := [e for e in row if e in leads]:
                lead = max(shared, key=graded)
                other = echelon.polynomials[leads[lead]]
                multiples[leads[lead]] = multiple = row[lead] / other[lead]
                _subtract(row, multiple, other)
            if not row:
                echelon._refuse(index, multiples)
            size = max(map(abs, row.values()))
            leads[max(row, key=graded)] = index
            echelon.polynomials.append({e: c / size for e, c in row.items()})
            echelon.lower.append({**multiples, index: size})
        return echelon

    def inverse(self) -> list[Row]:
        """L⁻¹."""
        inverse: list[Row] = []
        for i, row in enumerate(self.lower):
            own = {i: Fraction(1)}
            for j in row.keys() - {i}:
                _subtract(own, row[j], inverse[j])
            inverse.append({j: c / row[i] for j, c in own.items()})
        return inverse

    def reduced(self) -> list[Terms]:
        """The basis of the same span in which no polynomial holds another's leading term."""
        done: dict[Exponent, Terms] = {}
        for row in sorted(map(dict, self.polynomials), key=lambda row: max(map(graded, row))):
            for lead in [e for e in row if e in done]:
                _subtract(row, row[lead] / done[lead][lead], done[lead])
            done[max(row, key=graded)] = row
        return list(done.values())

    def check_rank(self, rows: np.ndarray) -> None:
        """Refuse the first regressor that depends on earlier ones on the space.

        Each row stands for one e there, in coordinates that are orthonormal on the space.
        """
        for index in dependent_rows(rows)[:1]:
            mix = np.linalg.lstsq(rows[:index].T, rows[index], rcond=None)[0]
            multiples = {j: c for j, c in self.lower[index].items() if j < index}
            scale = max(map(abs, self.lower[index].values()))
            for j, c in enumerate(mix):
                multiples[j] = multiples.get(j, 0) + self.lower[index][index] * Fraction(c)
            self._refuse(index, {j: c for j, c in multiples.items() if abs(c) > DEPENDENT * scale})

    def _refuse(self, index: int, multiples: Row) -> NoReturn:
        """Name the regressors that enter the combination Σ multiples[j]·eⱼ."""
        rest, found = dict(multiples), []
        largest = max(map(abs, rest.values()), default=Fraction(0))
        for j in reversed(range(max(rest, default=-1) + 1)):
            if abs(rest.get(j, Fraction(0))) > Fraction(DEPENDENT) * largest:
                found.append(j)
                _subtract(rest, rest[j] / self.lower[j][j], self.lower[j])
        others = ", ".join(quote(self.texts[j]) for j in reversed(found))
        cause = f"is a combination of {others}" if found else "is zero"
        raise SingularModelError(
            f"The model cannot be estimated: on this space the term {quote(self.texts[index])} "
            f"{cause}. Remove {'one of these terms' if found else 'it'}, or widen the space."
        )


def dependent_rows(rows: np.ndarray) -> list[int]:
    """The rows, of length about 1 or less, that lie in the span of those before them."""
    pivots = np.abs(np.diagonal(np.linalg.qr(rows.T, mode="r")))
    if len(pivots) == len(rows) and (pivots > DEPENDENT).all():
        return []
    # Past a dependent row the QR factor shows nothing, so they are taken one at a time.
    found, count, dependent = np.empty_like(rows), 0, []
    for index, row in enumerate(rows):
        for _ in range(2):
            row = row - (found[:count] @ row) @ found[:count]
        if (length := np.linalg.norm(row)) > DEPENDENT:
            found[count], count = row / length, count + 1
        else:
            dependent.append(index)
    return dependent


def _subtract(row: dict, multiple: Fraction, other: dict) -> None:
    for key, c in other.items():
        if difference := row.get(key, 0) - multiple * c:
            row[key] = difference
        else:
            row.pop(key, None)
