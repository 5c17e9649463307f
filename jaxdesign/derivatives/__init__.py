"""A solved problem, carried to other regions and parameter values by pure JAX functions."""

from jaxdesign.derivatives.following import design_function
from jaxdesign.derivatives.relaxed import relaxation

__all__ = ["design_function", "relaxation"]
