"""From weights to run sheets: rounding, the search for exact designs, and scores."""

from jaxdesign.runs.demands import Demands
from jaxdesign.runs.planning import solve_exact
from jaxdesign.runs.rounding import round_weights
from jaxdesign.runs.scoring import evaluate

__all__ = ["Demands", "evaluate", "round_weights", "solve_exact"]
