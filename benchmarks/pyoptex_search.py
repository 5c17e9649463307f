"""pyoptex's coordinate exchange, restarted for a given time. It reads and writes JSON.

It imports nothing of jaxdesign, so it can run in an environment of its own.
"""

import json
import sys
import time
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pandas
from pyoptex.doe.constraints import no_constraints, parse_constraints_script
from pyoptex.doe.fixed_structure import Factor
from pyoptex.doe.fixed_structure import splitk_plot as split
from pyoptex.doe.fixed_structure.splitk_plot.metric import Aopt, Dopt
from pyoptex.utils.model import model2Y2X
from threadpoolctl import threadpool_limits


def search(case: dict[str, Any], seconds: float) -> dict[str, Any]:
    """The best runs, block after block, and the number of starts. A first start warms it up."""
    parameters, best, starts = _parameters(case), (-np.inf, None), 0
    np.random.seed(0)  # noqa: NPY002 - pyoptex draws from this generator.
    split.create_splitk_plot_design(parameters, n_tries=1)
    end = time.process_time() + seconds
    while time.process_time() < end:
        frame, state = split.create_splitk_plot_design(parameters, n_tries=1)
        starts += 1
        if state is not None and state.metric > best[0]:
            best = state.metric, frame
    return {"runs": best[1][list(case["factors"])].to_numpy(float).tolist(), "starts": starts}


def _parameters(case: dict[str, Any]) -> Any:
    """For its split-plot search, which has update formulas also where there is only one stratum."""
    blocks, names = case["blocks"] or 1, list(case["factors"])
    easy, hard = split.Plot(0, case["n_runs"] // blocks), split.Plot(1, blocks, 1.0)
    factors = [
        _factor(name, kind, hard if name in case["hard"] else easy)
        for name, kind in case["factors"].items()
    ]
    powers = [[term.split("*").count(name) for name in names] for term in case["terms"]]
    columns = coded = model2Y2X(pandas.DataFrame(powers, columns=names), factors)
    if case["criterion"] == "A":  # It depends on the units, which pyoptex codes to ±1.
        centre, half = np.array([(factor.mean, factor.scale) for factor in factors]).T

        def columns(runs: np.ndarray) -> np.ndarray:
            return coded(centre + half * runs)

    allowed = " & ".join(f"({text})" for text in case["constraints"])
    constraints = (
        parse_constraints_script(allowed, factors, exclude=False) if allowed else no_constraints
    )
    metric = Aopt() if case["criterion"] == "A" else Dopt()
    return split.create_parameters(factors, split.default_fn(factors, metric, columns, constraints))


def _factor(name: str, kind: Any, plot: Any) -> Any:
    """A number of labels, or a list of the values to try."""
    if isinstance(kind, int):
        return Factor(name, plot, type="categorical", levels=list(range(kind)))
    return Factor(name, plot, min=min(kind), max=max(kind), levels=np.array(kind, float))


if __name__ == "__main__":
    with redirect_stdout(sys.stderr), threadpool_limits(1):
        found = search(**json.load(sys.stdin))
    json.dump(found, sys.stdout)
