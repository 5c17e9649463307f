"""The paper's Algorithm 1: relax, recover a design, and raise the order until it is proved."""

from jaxdesign.algorithm.solve import solve

__all__ = ["solve"]
