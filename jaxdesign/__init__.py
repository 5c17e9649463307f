"""Certified optimal experimental designs for polynomial models."""

from jaxdesign import criteria
from jaxdesign.criteria.phi import phi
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
from jaxdesign.problem import Problem, optimal_design, solve_many
from jaxdesign.results.design import Design, load
from jaxdesign.runs.rounding import round_weights
from jaxdesign.spec.model import interactions, scheffe
from jaxdesign.spec.space import Levels, Space

__all__ = [
    "Design",
    "DesignError",
    "EmptySpaceError",
    "InfeasibleMomentsError",
    "InputError",
    "Levels",
    "Problem",
    "RecoveryError",
    "SingularModelError",
    "Space",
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
