"""Finite fields, as tables of their sums and products."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np


class Field(NamedTuple):
    """With q = pᵏ, an element is a polynomial modulo p, numbered by its digits in the base p."""

    plus: np.ndarray  # (q, q)
    times: np.ndarray  # (q, q)

    @property
    def order(self) -> int:
        return len(self.plus)

    @property
    def negatives(self) -> np.ndarray:
        return self.plus.argmin(axis=1)

    @property
    def inverses(self) -> np.ndarray:
        return (self.times == 1).argmax(axis=1)

    @property
    def character(self) -> np.ndarray:
        """0 at 0, 1 at the other squares, and −1 elsewhere."""
        signs = np.full(self.order, -1)
        signs[self.times.diagonal()], signs[0] = 1, 0
        return signs


def prime_powers(number: int) -> dict[int, int]:
    """For each prime factor, its highest power that divides the number.

    >>> prime_powers(360)
    {2: 8, 3: 9, 5: 5}
    """
    powers, prime = dict[int, int](), 2
    while number > 1:
        while number % prime == 0:
            powers[prime], number = powers.get(prime, 1) * prime, number // prime
        prime += 1
    return powers


@lru_cache(maxsize=16)
def field(order: int) -> Field:
    """The field of a prime power. A product is a sum of logarithms to the base x."""
    (prime,) = prime_powers(order)
    places = prime ** np.arange(round(np.log(order) / np.log(prime)))
    digits = np.arange(order)[:, None] // places % prime
    # A rule xᵏ = r(x) makes a field if the powers of x then reach every element but 0.
    for rule in product(range(prime), repeat=len(places)):
        shifted = (
            (np.pad(digits[:, :-1], [(0, 0), (1, 0)]) + digits[:, -1:] * rule) % prime @ places
        )
        powers = [1]
        while len(powers) < order and (following := int(shifted[powers[-1]])) > 1:
            powers.append(following)
        if len(powers) == order - 1 and shifted[powers[-1]] == 1:
            break
    logs = np.zeros(order, int)
    logs[powers] = np.arange(order - 1)
    times = np.array(powers)[(logs[:, None] + logs) % (order - 1)]
    times[0] = times[:, 0] = 0
    return Field((digits[:, None] + digits) % prime @ places, times)
