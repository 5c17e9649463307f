"""Run-sheet problems of the sizes and kinds that experimenters bring, and their own scorer."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import helmert

import jaxdesign as jd

# A run may miss a range, a level or a constraint by this.
_SLACK = 1e-8


@dataclass(frozen=True)
class SheetCase:
    """A factor is a range (a tuple), its levels (a list), or its number of labels."""

    name: str
    factors: dict[str, Any]
    terms: list[str]  # products of factors, in which a repeat is a power
    n_runs: int
    best: float  # the best value that was known for that many runs
    optimum: float | None  # with fractions of runs: a closed form, or a feasible design's value
    constraints: tuple[str, ...] = ()
    at_most: tuple[int, list[str]] | None = None
    criterion: str = "D"
    blocks: int | None = None  # of equal size, one after another, with the variance ratio 1
    hard: tuple[str, ...] = ()

    def problem(self) -> jd.Problem:
        space = jd.Space(
            {name: _factor(kind) for name, kind in self.factors.items()}, self.constraints
        )
        if self.at_most:
            space = space.at_most(self.at_most[0], of=self.at_most[1])
        return jd.Problem(space, self.terms, self.criterion)

    def solve(self, **options: Any) -> jd.RunSheet:
        return self.problem().solve_exact(
            self.n_runs, blocks=self.blocks, hard=self.hard, **options
        )

    def value(self, runs: np.ndarray) -> float:
        """The criterion, computed with none of jaxdesign's numerics."""
        columns = {"1": np.ones((len(runs), 1))}
        for (name, kind), x in zip(self.factors.items(), runs.T, strict=True):
            labelled = isinstance(kind, int)
            columns[name] = kind**0.5 * helmert(kind).T[x.astype(int)] if labelled else x[:, None]
        blocks = []
        for term in self.terms:
            block = columns["1"]
            for name in term.split("*"):
                block = (block[:, :, None] * columns[name][:, None]).reshape(len(runs), -1)
            blocks.append(block)
        rows = np.hstack(blocks)
        if self.blocks:
            shared = np.kron(np.eye(self.blocks), np.ones((len(runs) // self.blocks,) * 2))
            rows = np.linalg.solve(np.linalg.cholesky(np.eye(len(runs)) + shared), rows)
        squares = np.linalg.svd(rows, compute_uv=False) ** 2 / len(runs)
        return float(
            1 / np.mean(1 / squares) if self.criterion == "A" else np.exp(np.log(squares).mean())
        )

    def outside(self, runs: np.ndarray) -> int:
        """How many runs break a range, a level, a constraint, `at_most` or their whole plot."""
        columns, bad = dict(zip(self.factors, runs.T, strict=True)), np.zeros(len(runs), bool)
        for name, kind in self.factors.items():
            x = columns[name]
            if isinstance(kind, tuple):
                bad |= (x < kind[0] - _SLACK) | (x > kind[1] + _SLACK)
            else:
                bad |= ~np.isin(x, range(kind) if isinstance(kind, int) else kind)
        for text in self.constraints:
            parts = re.split("(<=|==)", text.replace("^", "**"))
            sides = [eval(side, {"log": math.log}, columns) for side in parts[::2]]
            for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
                bad |= (abs(left - right) if sign == "==" else left - right) > _SLACK
        if self.at_most:
            bad |= sum(columns[name] != 0 for name in self.at_most[1]) > self.at_most[0]
        for name in self.hard:
            plots = columns[name].reshape(self.blocks, -1)
            bad |= (plots != plots[:, :1]).ravel()
        return int(bad.sum())


def _factor(kind: Any) -> Any:
    if isinstance(kind, int):
        return jd.Categories(*(f"L{label}" for label in range(kind)))
    return jd.Levels(*kind) if isinstance(kind, list) else kind


def _names(count: int) -> list[str]:
    return [f"x{i + 1}" for i in range(count)]


def _pairs(names: Iterable[str]) -> list[str]:
    return [f"{a}*{b}" for a, b in combinations(names, 2)]


def _squares(names: Iterable[str]) -> list[str]:
    return [f"{name}*{name}" for name in names]


def _alike(count: int, kind: Any, *more: Any) -> tuple[dict[str, Any], list[str]]:
    """Factors of one kind, with their main effects and further groups of terms."""
    names = _names(count)
    return dict.fromkeys(names, kind), [
        "1",
        *names,
        *(term for terms in more for term in terms(names)),
    ]


_RANGE, _TWO, _QUADRATIC = (-1, 1), [-1, 1], (_pairs, _squares)
_WHOLE = " + ".join(_names(8)) + " == 1"
_BLEND = [
    (0.1, 0.45),
    (0.05, 0.5),
    (0, 0.1),
    (0, 0.1),
    (0.1, 0.6),
    (0.05, 0.2),
    (0, 0.05),
    (0, 0.05),
]
_GLASS = {
    "al": (0.215, 0.32),
    "b": (0.14, 0.24),
    "ca": (0, 0.05),
    "fe": (0.02, 0.05),
    "li": (0, 0.06),
    "na": (0.07, 0.16),
    "si": (0.225, 0.335),
}
_OXIDES, _ALKALI, _SILICA = " + ".join(_GLASS), "(na + 0.878*li + 0.3*ca)", "(si + 1.733*b)"
_TOTAL = f"({_ALKALI} + al + {_SILICA})"
_GLASS_LIMITS = (
    f"0.88 <= {_OXIDES} <= 0.97",
    "log(4) <= 11.670065*al - 7.446645*b - 7.605447*ca - 0.110824*fe - 32.673443*li"
    f" - 9.308093*na + 8.880917*si + 3.768904*(1 - ({_OXIDES})) <= log(10)",
    f"log(0.25)*{_TOTAL}^2 <= (-28.874*{_ALKALI} - 55.441*al - 10.173*{_SILICA})*{_TOTAL}"
    f" + 605.927*{_ALKALI}*al <= log(0.65/0.35)*{_TOTAL}^2",
)
_MIXED = {"a": 3, "b": 4} | dict.fromkeys(_names(3), _RANGE)
_SURVEY = {"a": 3, "b": 2, "c": 3, "d": 10, "e": 3}

SHEETS = [
    SheetCase("screen-23", *_alike(23, _TWO), 24, 1.0, 1.0),
    SheetCase("screen-40", *_alike(40, _RANGE), 44, 1.0, 1.0),
    SheetCase("pairs-8", *_alike(8, _TWO, _pairs), 48, 0.9047212, 1.0),
    SheetCase("pairs-12", *_alike(12, _RANGE, _pairs), 96, 0.8405664, 1.0),
    SheetCase("curvature-12", *_alike(12, _RANGE, _squares), 30, 0.3765162, 0.39988414859202587),
    SheetCase("curvature-25", *_alike(25, _RANGE, _squares), 60, 0.3629853, 0.39217376964991557),
    SheetCase("surface-8", *_alike(8, [-1, 0, 1], *_QUADRATIC), 54, 0.4897895, 0.5624747429119331),
    SheetCase("surface-12", *_alike(12, _RANGE, *_QUADRATIC), 110, 0.5115208, 0.6227734778384247),
    SheetCase(
        "cut-8",
        *_alike(8, _RANGE, *_QUADRATIC),
        54,
        0.4754726,
        0.5455746496085428,
        ("x1 + x2 + x3 <= 1.5",),
    ),
    SheetCase(
        "eleven-levels",
        *_alike(3, list(range(-5, 6)), *_QUADRATIC),
        14,
        3.606384,
        5.065773544,
        criterion="A",
    ),
    SheetCase("survey", _SURVEY, ["1", *_SURVEY], 60, 0.9988466, 1.0),
    SheetCase("eight-by-five", *_alike(8, 5), 400, 0.9957915, 1.0),
    SheetCase(
        "mixed",
        _MIXED,
        ["1", *_MIXED, *_pairs(_MIXED), *_squares(_names(3))],
        48,
        0.7171885,
        0.7628941019020108,
    ),
    SheetCase(
        "three-of-six",
        *_alike(6, (0, 1), *_QUADRATIC),
        31,
        0.035551093150646675,
        0.03978473044329646,
        at_most=(3, _names(6)),
    ),
    SheetCase(
        "one-of-three",
        dict.fromkeys(_names(8), (0, 1)),
        [*_names(8), *(pair for pair in _pairs(_names(8)) if pair not in _pairs(_names(3)))],
        48,
        0.0024108440496188157,
        0.002522027080267775,
        (_WHOLE, "x1 + x2 + x3 <= 0.7", "0.1 <= x7 + x8 <= 0.9"),
        (1, _names(3)),
    ),
    SheetCase(
        "blend-8",
        dict(zip(_names(8), _BLEND, strict=True)),
        [*_names(8), *_pairs(_names(8))],
        45,
        2.86281937738912e-05,
        3.188967878850073e-05,
        (_WHOLE,),
    ),
    SheetCase(
        "glass",
        _GLASS,
        ["1", *_GLASS, *_pairs(_GLASS), *_squares(_GLASS)],
        36,
        3.560334461391445e-07,
        None,
        _GLASS_LIMITS,
    ),
    # Blocks of 4 divide the information on each term that is constant within them by 5.
    SheetCase("four-days", *_alike(4, _TWO), 16, 5 ** (-1 / 5), 5 ** (-1 / 5), blocks=4),
    SheetCase(
        "split-plot",
        *_alike(5, _TWO, _pairs),
        32,
        5 ** (-4 / 16),
        5 ** (-4 / 16),
        blocks=8,
        hard=("x1", "x2"),
    ),
]
# No value is known for it, so only the comparison with pyoptex has it.
SPLIT_QUADRATIC = SheetCase(
    "split-quadratic",
    *_alike(5, _RANGE, *_QUADRATIC),
    40,
    math.nan,
    None,
    blocks=10,
    hard=("x1", "x2"),
)
