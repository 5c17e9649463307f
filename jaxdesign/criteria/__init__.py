"""Criteria that take an argument. The others are named by a letter or by Kiefer's q."""

from jaxdesign.criteria.choice import C, Ds, L

__all__ = ["C", "Ds", "L"]
