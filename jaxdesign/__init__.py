"""Certified optimal experimental designs for polynomial models.

A name is imported when it is first used (PEP 562), so that checking a saved design loads no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxdesign.errors import (
    DesignError,
    EmptySpaceError,
    InfeasibleMomentsError,
    InputError,
    RecoveryError,
    SingularModelError,
    TooLargeError,
    UnboundedSpaceError,
    UncertifiedWarning,
)

if TYPE_CHECKING:
    from jaxdesign import criteria
    from jaxdesign.derivatives.phi import phi
    from jaxdesign.problem import Problem, optimal_design, solve_many
    from jaxdesign.results.design import Design, load
    from jaxdesign.results.run_sweep import RunSweep
    from jaxdesign.results.score import Score
    from jaxdesign.results.sheet import RunSheet
    from jaxdesign.results.summary import Summary
    from jaxdesign.runs.rounding import round_weights
    from jaxdesign.space import Space
    from jaxdesign.spec.factors import Categories, Levels
    from jaxdesign.spec.model import interactions, scheffe

__all__ = [
    "Categories",
    "Design",
    "DesignError",
    "EmptySpaceError",
    "InfeasibleMomentsError",
    "InputError",
    "Levels",
    "Problem",
    "RecoveryError",
    "RunSheet",
    "RunSweep",
    "Score",
    "SingularModelError",
    "Space",
    "Summary",
    "TooLargeError",
    "UnboundedSpaceError",
    "UncertifiedWarning",
    "criteria",
    "interactions",
    "load",
    "optimal_design",
    "phi",
    "round_weights",
    "scheffe",
    "solve_many",
]

_HOMES = {
    "Categories": "spec.factors",
    "Design": "results.design",
    "Levels": "spec.factors",
    "Problem": "problem",
    "RunSheet": "results.sheet",
    "RunSweep": "results.run_sweep",
    "Score": "results.score",
    "Space": "space",
    "Summary": "results.summary",
    "interactions": "spec.model",
    "load": "results.design",
    "optimal_design": "problem",
    "phi": "derivatives.phi",
    "round_weights": "runs.rounding",
    "scheffe": "spec.model",
    "solve_many": "problem",
}

if not TYPE_CHECKING:  # A type checker that saw these would accept any misspelt name.

    def __getattr__(name):
        if name == "criteria":
            return import_module("jaxdesign.criteria")
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxdesign' has no attribute {name!r}")
        return getattr(import_module(f"jaxdesign.{_HOMES[name]}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
