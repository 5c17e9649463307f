"""From weights to run sheets: rounding, the search for exact designs, and scores."""

from jaxdesign.runs.exact import solve_exact
from jaxdesign.runs.rounding import round_weights
from jaxdesign.runs.score import Score
from jaxdesign.runs.scoring import evaluate
from jaxdesign.runs.sheet import RunSheet

__all__ = ["RunSheet", "Score", "evaluate", "round_weights", "solve_exact"]
