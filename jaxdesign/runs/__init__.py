"""From weights to run sheets: rounding, the search for exact designs, and scores."""

from jaxdesign.runs.rounding import round_weights

__all__ = ["round_weights"]
