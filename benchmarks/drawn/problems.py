"""Random problems, drawn in coded variables u and stated in raw units x = centre + half·u."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import jaxdesign as jd
from benchmarks.monomials import exponents

KINDS = ("cuts", "holes", "mixtures", "levels", "categories", "unions", "means")
_CRITERIA = ("D", "G", "A", "E", "I", -2.0, -0.5, 0.5, "c", "L", "Ds")
_TRIES = 2000
_LEAST_SHARE = 0.1  # of its box, that a part keeps


class Cut(NamedTuple):
    """constant + linear·u + uᵀ·quadratic·u >= 0."""

    constant: float
    linear: np.ndarray
    quadratic: np.ndarray

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return self.constant + u @ self.linear + ((u @ self.quadratic) * u).sum(axis=-1)

    def text(self, coded: list[str]) -> str:
        terms = [f"{c:.10g}*{coded[i]}" for i, c in enumerate(self.linear) if c]
        pairs = zip(*np.nonzero(self.quadratic), strict=True)
        terms += [f"{self.quadratic[i, j]:.10g}*{coded[i]}*{coded[j]}" for i, j in pairs]
        return " + ".join([f"{self.constant:.10g}", *terms]).replace("+ -", "- ")


@dataclass(frozen=True)
class Drawn:
    """A point is its n numeric coordinates u, and then the index of its label."""

    kind: str
    centre: np.ndarray
    half: np.ndarray
    parts: tuple[tuple[Cut, ...], ...]
    powers: np.ndarray  # (terms, n): the monomials of the model, in x
    criterion: Any = "D"
    argument: np.ndarray | None = None  # (p, s): c, a root of K, or the terms of Ds as unit vectors
    levels: tuple[float, ...] = ()  # of the first variable, if it has any
    labels: int = 1  # a category with so many has a main effect, and one times the last variable
    mean: Cut | None = None  # its mean must be >= 0

    @property
    def n(self) -> int:
        return len(self.centre)

    @property
    def terms(self) -> int:
        return len(self.powers) + 2 * (self.labels - 1)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Uniform points of the box or the simplex, before any cut."""
        u = rng.uniform(-1, 1, (count, self.n))
        if self.kind == "mixtures":
            u = 2 * rng.dirichlet(np.ones(self.n), count) - 1
        if self.levels:
            u[:, 0] = rng.choice(self.levels, count)
        return np.c_[u, rng.integers(self.labels, size=count)]

    def margins(self, points: np.ndarray) -> np.ndarray:
        """The least value of any cut, for each part: (parts, ℓ)."""
        u = points[:, : self.n]
        return np.array([np.min([1 + 0 * u[:, 0], *(g(u) for g in own)], 0) for own in self.parts])

    def problem(self) -> jd.Problem:
        names = [f"x{i + 1}" for i in range(self.n)]
        lines = list(zip(names, self.centre, self.half, strict=True))
        coded = [f"(({x} - {c:.10g})/{h:.10g})".replace("- -", "+ ") for x, c, h in lines]
        factors: dict[str, Any] = {x: (_typed(c - h), _typed(c + h)) for x, c, h in lines}
        if self.levels:
            factors["x1"] = jd.Levels(*(self.centre[0] + self.half[0] * np.array(self.levels)))
        model = [
            "*".join(f"{x}^{k}" for x, k in zip(names, e, strict=True) if k) or "1"
            for e in self.powers
        ]
        if self.labels > 1:
            factors["kind"] = jd.Categories(*"ABCDE"[: self.labels])
            model += ["kind", f"kind*{names[-1]}"]
        total = [" + ".join(names) + " == 1"] if self.kind == "mixtures" else []
        space, *others = (
            jd.Space(factors, total + [f"{g.text(coded)} >= 0" for g in own]) for own in self.parts
        )
        for other in others:
            space |= other
        degree = int(self.powers.sum(axis=1).max())
        full = self.labels == 1 and len(self.powers) == len(exponents(self.n, degree))
        moments = {self.mean.text(coded): (0, None)} if self.mean else None
        return jd.Problem(space, degree if full else model, self._criterion(model), moments=moments)

    def _criterion(self, model: list[str]) -> Any:
        if self.argument is None:
            return self.criterion
        if self.criterion == "Ds":
            return jd.criteria.Ds([model[row] for row in self.argument.argmax(axis=0)])
        if self.criterion == "c":
            return jd.criteria.C(self.argument[:, 0])
        return jd.criteria.L(self.argument @ self.argument.T)

    def __str__(self) -> str:
        degree = self.powers.sum(axis=1).max()
        return f"{self.kind}, {self.n} variables, degree {degree}, {self.criterion}"


def cut_box(seed: int) -> Drawn:
    """2 to 4 variables in raw units with 1 to 3 cuts, a degree of 1 to 3, and D, I, A or E."""
    rng = np.random.default_rng([0, seed])
    n, degree = int(rng.integers(2, 5)), int(rng.integers(1, 4))
    box = Drawn("cuts", *_units(n, rng), (), exponents(n, degree), str(rng.choice([*"DIAE"])))
    return replace(box, parts=(_cuts(box, int(rng.integers(1, 4)), rng),))


def any_kind(seed: int) -> Drawn:
    """One of `KINDS`, in raw units or coded ones, with any criterion."""
    rng, kind = np.random.default_rng([1, seed]), KINDS[seed % len(KINDS)]
    n = int(rng.integers(3, 6) if kind == "mixtures" else rng.integers(1 + (kind == "holes"), 5))
    degree = int(rng.integers(1, 4 if n < 4 else 3))
    units = _units(n, rng) if rng.random() < 0.6 else (np.zeros(n), np.ones(n))
    drawn = Drawn(kind, *units, (), exponents(n, degree), _CRITERIA[rng.integers(len(_CRITERIA))])
    if kind == "mixtures":  # Monomials of one degree span all the polynomials on a simplex.
        powers = drawn.powers[drawn.powers.sum(axis=1) == degree]
        drawn = replace(drawn, centre=np.full(n, 0.5), half=np.full(n, 0.5), powers=powers)
    elif kind == "levels":
        count = int(rng.choice([2, 3, 4, 7, 11, 31]))
        powers = drawn.powers[drawn.powers[:, 0] < count]
        drawn = replace(drawn, levels=tuple(np.linspace(-1, 1, count)), powers=powers)
    elif kind == "categories":
        drawn = replace(drawn, labels=int(rng.integers(2, 5)))
    counts = {"cuts": (1, 4), "holes": (1, 3), "unions": (1, 3)}.get(kind, (0, 3))
    parts = [_cuts(drawn, int(rng.integers(*counts)), rng) for _ in range(1 + (kind == "unions"))]
    drawn = replace(drawn, parts=tuple(parts))
    if kind == "means":
        points, cost = drawn.sample(2000, rng), _cut(n, rng.choice(["plane", "ball"]), rng)
        spent = cost(points[drawn.margins(points)[0] >= 0, :n])
        drawn = replace(
            drawn, mean=cost._replace(constant=round(cost.constant - np.quantile(spent, 0.6), 2))
        )
    return replace(drawn, argument=_argument(drawn, rng))


def _typed(value: float) -> float:
    return float(f"{value:.10g}")


def _units(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Ranges such as 0 to 10, 120 to 200, or 0.35 to 0.45."""
    half = rng.choice([1, 2, 2.5, 4, 5], n) * 10.0 ** rng.integers(-2, 3, n)
    return half * rng.choice([0, 1, 1, 1.5, 2, 3, 4, 8], n), half


def _cuts(drawn: Drawn, count: int, rng: np.random.Generator) -> tuple[Cut, ...]:
    """Each takes something from the box, and together they leave a fair share of it."""
    shapes = ["hole"] if drawn.kind == "holes" else ["plane", "ball", "hole", "product"]
    u = drawn.sample(2000, rng)[:, : drawn.n]
    for _ in range(_TRIES):
        cuts = tuple(_cut(drawn.n, rng.choice(shapes), rng) for _ in range(count))
        if drawn.kind == "mixtures":  # The simplex lies around u = 2/n − 1.
            cuts = tuple(_moved(cut, round(2 / drawn.n - 1, 1)) for cut in cuts)
        kept = np.array([cut(u) >= 0 for cut in cuts]).reshape(count, len(u))
        inside = u[kept.all(axis=0)]
        estimable = len(np.unique(inside[:, 0])) > drawn.powers[:, 0].max()
        if len(inside) >= _LEAST_SHARE * len(u) and estimable and not kept.all(axis=1).any():
            return cuts
    return ()  # Two levels of a single variable have nothing to spare.


def _cut(n: int, shape: str, rng: np.random.Generator) -> Cut:
    if shape == "plane":
        normal = rng.normal(size=n).round(2)
        return Cut(
            round(rng.uniform(0.1, 0.9) * np.linalg.norm(normal), 2), normal, np.zeros((n, n))
        )
    if shape == "product":
        quadratic, (i, j) = np.zeros((n, n)), rng.choice(n, 2, replace=n == 1)
        quadratic[i, j] = rng.choice([-1, 1])
        return Cut(round(rng.uniform(0.1, 0.6), 2), np.zeros(n), quadratic)
    centre = rng.uniform(-0.4, 0.4, n).round(2) * (2 if shape == "hole" else 1)
    square = rng.uniform(0.1, 0.5) if shape == "hole" else rng.uniform(0.3, 0.8) * n
    sign = -1 if shape == "hole" else 1
    return Cut(sign * (round(square, 2) - centre @ centre), 2 * sign * centre, -sign * np.eye(n))


def _moved(cut: Cut, by: float) -> Cut:
    shift = np.full(len(cut.linear), by)
    linear = cut.linear - (cut.quadratic + cut.quadratic.T) @ shift
    return Cut(float(cut(-shift)), linear, cut.quadratic)


def _argument(drawn: Drawn, rng: np.random.Generator) -> np.ndarray | None:
    """Small integers, which K = root·rootᵀ holds exactly."""
    if drawn.criterion == "Ds":
        terms = len(drawn.powers)
        return np.eye(drawn.terms)[:, rng.choice(terms, rng.integers(1, min(terms, 3) + 1), False)]
    if drawn.criterion not in ("c", "L"):
        return None
    root = rng.integers(-2, 3, (drawn.terms, 1 if drawn.criterion == "c" else 2)).astype(float)
    root[rng.integers(drawn.terms), 0] = 1.0
    return root
