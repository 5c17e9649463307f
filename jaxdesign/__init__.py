"""Certified optimal experimental designs for polynomial models."""

from jaxdesign import criteria
from jaxdesign.design import Design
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
from jaxdesign.problem import Problem, optimal_design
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
    "optimal_design",
    "scheffe",
]
