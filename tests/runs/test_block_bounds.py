"""No sheet in blocks exceeds its bound: seeded problems, against a search that shares no code."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.options import Options
from jaxdesign.runs import Demands
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.blocks import whitened
from jaxdesign.runs.bounds import Surveys, yardstick
from jaxdesign.runs.model_rows import model_rows
from jaxdesign.runs.whole_plot import WholePlot
from jaxdesign.solver.run import Budget

MODELS = [
    ["1", "x", "y"],
    ["1", "x", "y", "x*y", "x*x"],
    ["x", "y", "x*y"],  # no intercept
    ["1", "y", "x*y"],  # no term in the hard variable alone
    ["x + y", "1 - y", "y + x*y", "x*y"],  # 1 and x only as combinations
]


def columns(model, points):
    names = {"x": points[:, 0], "y": points[:, 1]}
    return np.column_stack([eval(term, {}, names) + 0 * names["x"] for term in model])


def information(rows, ratio):
    """Of each of a stack of blocks."""
    return rows.mT @ np.linalg.inv(np.eye(rows.shape[-2]) + ratio) @ rows


def values(criterion, matrices, uniform):
    eigenvalues, axes = np.linalg.eigh(matrices)
    eigenvalues = np.maximum(eigenvalues, 1e-12)
    return {
        "D": lambda: np.exp(np.log(eigenvalues).mean(axis=-1)),
        "A": lambda: 1 / (1 / eigenvalues).mean(axis=-1),
        "E": lambda: eigenvalues[..., 0],
        "I": lambda: 1 / (((uniform @ axes) * axes).sum(axis=-2) / eigenvalues).sum(axis=-1),
    }[criterion]()


def best_sheet(criterion, model, points, sizes, hard, ratio, existing, rng):
    """Each block in turn becomes the best of all blocks of its size."""
    rows, options = columns(model, points), []
    for size in sizes:
        sets = np.array(list(combinations_with_replacement(range(len(points)), size)))
        sets = sets[np.ptp(points[sets, 0], axis=1) == 0] if hard else sets
        options.append(information(rows[sets], ratio))
    fixed = sum(information(columns(model, block), ratio) for block in existing)
    count, uniform, best = sum(sizes) + sum(map(len, existing)), rows.T @ rows / len(rows), 0.0
    for _ in range(4):
        chosen = [rng.choice(own) for own in options]
        for at in list(range(len(sizes))) * 3:
            rest = fixed + sum(chosen) - chosen[at]
            found = values(criterion, (rest + options[at]) / count, uniform)
            chosen[at], best = options[at][found.argmax()], max(best, found.max())
    return best


def proved(problem, sizes, hard, ratio, existing):
    """The bound that `solve_exact` states, without its search."""
    table = None
    if existing:
        x, y = np.vstack(existing).T
        table = {"x": x, "y": y, "block": np.repeat(range(len(existing)), list(map(len, existing)))}
    rules = {"replicates": True, "blocks": sizes, "hard": hard, "variance_ratio": ratio}
    demands = Demands.read(problem.space, sum(sizes), existing=table, steps=None, **rules)
    surveys, done = Surveys.of(problem._source(None), Options()), demands.existing
    instance = surveys.free.instance
    rows = np.zeros((0, len(instance.regressors)))
    if done is not None:
        rows = whitened(model_rows(instance, done), done.blocks)
    criterion = Augmented.build(instance.criterion, rows, sum(sizes))
    found = yardstick(surveys, criterion, done, demands.blocks, Options(), Budget(), 1.0)
    return np.exp(found.log_bound)


def efficiency_of_the_best(seed):
    rng = np.random.default_rng(seed)
    criterion, model = "DAIE"[seed % 4], MODELS[seed % len(MODELS)]
    x, y = (np.sort(rng.choice(np.arange(-4, 9) / 4, 3, replace=False)) for _ in range(2))
    points = np.array(list(product(x, y)))
    sizes = (rng.integers(1, 5, 4) if rng.random() < 0.6 else np.full(4, 3)).tolist()
    hard, ratio = ["x"] * rng.integers(2), float(rng.choice([0.2, 1, 5, 100]))
    stretch = rng.choice([1, 1.5])  # which takes existing runs outside
    existing = [stretch * rng.choice(points, k) for k in range(1, rng.choice([1, 1, 3, 4]))]
    problem = jd.Problem(jd.Space({"x": jd.Levels(*x), "y": jd.Levels(*y)}), model, criterion)
    best = best_sheet(criterion, model, points, sizes, hard, ratio, existing, rng)
    return best / proved(problem, sizes, hard, ratio, existing)


def test_no_sheet_exceeds_its_bound_and_most_come_near():
    found = np.array([efficiency_of_the_best(seed) for seed in range(12)])
    assert found.max() <= 1
    assert np.median(found) > 0.9


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_orthogonal_whole_plots_attain_the_bound(criterion):
    # M is diagonal, with 1 / (1 + 2·3) for 1 and x, and 1 for y and xy. For I, the law's M is I.
    problem = jd.Problem(jd.Space(dict.fromkeys("xy", jd.Levels(-1, 1))), 2, criterion)
    runs = list(product([-1, 1], repeat=2))
    score = problem.evaluate(runs, blocks=2, hard=["x"], variance_ratio=3)
    exact = {"D": 7**-0.5, "A": 4 / 16, "I": 1 / 16}[criterion]
    assert score.value == pytest.approx(exact, rel=1e-12)
    assert exact <= score.upper_bound < exact * (1 + 1e-5)


def test_a_mixture_has_an_intercept_that_blocks_take_from():
    # Each block is the whole optimal design, so only the sum of the parts loses: 1 / (1 + 6).
    lattice = [(a / 2, b / 2, 1 - (a + b) / 2) for a in range(3) for b in range(3 - a)]
    problem = jd.Problem(jd.Space.mixture("a b c"), jd.scheffe("a b c", 2))
    score = problem.evaluate(lattice * 2, blocks=2)
    assert score.value == pytest.approx(7 ** (-1 / 6) / 24)
    assert 1 - 1e-5 < score.efficiency_bound <= 1


def test_what_counts_as_constant_is_so_also_where_the_cloud_has_no_point():
    space = jd.Space(dict.fromkeys("sfg", jd.Categories(*"ABCDEFGHIJKL")) | {"x": (0, 1)})
    problem = jd.Problem(space, ["1", "s", "f", "s*f"])
    survey = Surveys.of(problem._source(None), Options(seed=1)).free
    whole, instance = WholePlot.of(survey, np.arange(4) == 0), survey.instance
    cells = np.array(list(product(range(12), range(12), [0], [0.5])))
    rows = instance.regressors(instance.domain.frame.inward(cells))
    assert whole.size == 12
    assert rows @ whole.one == pytest.approx(np.ones(144))
    assert np.ptp((rows @ whole.axes).reshape(12, 12, 12), axis=1).max() < 1e-9
