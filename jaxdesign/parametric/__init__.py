"""A solved problem, carried to other regions and parameter values by pure JAX functions."""

from jaxdesign.parametric.following import design_function
from jaxdesign.parametric.relaxed import relaxation

__all__ = ["design_function", "relaxation"]
