"""Graded polynomial bases that are orthonormal on a cloud, evaluated by their recurrence.

Monomials are never used: their conditioning grows exponentially with the degree.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import comb
from typing import Any, NamedTuple

import numpy as np

# A direction with a smaller singular value vanishes on the cloud: an equality removes it.
VANISHING = 1e-9

_Columns = tuple[np.ndarray, np.ndarray]  # polynomials on a cloud, and their parities


class Basis(NamedTuple):
    """Polynomials V₀ = 1, V₁ = u, V₂, … grouped by degree. A pytree.

    The linear ones are u = (z - mean) @ linear, and each later degree follows from the last two:
    V_{t+1} = [u ⊗ V_t, V_t, V_{t-1}] @ steps[t - 1].
    """

    mean: np.ndarray
    linear: np.ndarray
    steps: tuple[np.ndarray, ...]

    @classmethod
    def orthonormal(
        cls, cloud: np.ndarray, degree: int, most: Callable[[int], int] | None = None
    ) -> "Basis":
        """Block Lanczos on the cloud. Polynomials that vanish on it are left out.

        On a nearly flat arc the recurrence magnifies rounding until it looks like one more of
        them. So `most` says how many there can be up to each degree, where the algebra knows.
        """
        root = np.sqrt(len(cloud))
        mean = cloud.mean(0)
        linear = _whitening((cloud - mean) / root, cloud.shape[1])
        u = (cloud - mean) @ linear
        previous, current, steps = np.ones((len(cloud), 1)), u, list[np.ndarray]()
        for t in range(2, degree + 1):
            room = comb(u.shape[1] + t - 1, t)
            if most:
                room = min(room, most(t) - 1 - u.shape[1] - sum(step.shape[1] for step in steps))
            step, fresh = _lanczos(_products(u, current), np.hstack([current, previous]), room)
            steps.append(step)
            previous, current = current, fresh
        return cls(mean, linear, tuple(steps))

    @classmethod
    def symmetric(cls, cloud: np.ndarray, degree: int, variables: np.ndarray) -> "Basis":
        """The same on a cloud and its mirror images, such that each polynomial has a parity.

        A parity has one bit for each reflection that changes the sign. `variables` has those of
        the coordinates. Polynomials of different parities are orthogonal, so no image is needed.
        """
        mean = np.where(variables, 0.0, cloud.mean(0))
        centred, ones = cloud - mean, (np.ones((len(cloud), 1)), np.zeros(1, int))
        step, u, linear = _by_parity((centred, variables), ones, variables)
        first, previous, current, steps = step[:-1], ones, (u, linear), []
        for t in range(2, degree + 1):
            products = _products(u, current[0]), (linear[:, None] ^ current[1]).ravel()
            known = np.hstack([current[0], previous[0]]), np.r_[current[1], previous[1]]
            factors = np.array([*combinations_with_replacement(variables.tolist(), t)])
            step, *fresh = _by_parity(products, known, np.bitwise_xor.reduce(factors, axis=1))
            steps.append(step)
            previous, current = current, (fresh[0], fresh[1])
        return cls(mean, first, tuple(steps))

    def parities(self, variables: np.ndarray) -> np.ndarray:
        """Those of a `symmetric` basis: each polynomial has that of all that it is made of."""
        layers = [np.zeros(1, int), variables[np.abs(self.linear).argmax(axis=0)]]
        for step in self.steps:
            inputs = np.r_[(layers[1][:, None] ^ layers[-1]).ravel(), layers[-1], layers[-2]]
            layers.append(inputs[np.abs(step).argmax(axis=0)])
        return np.concatenate(layers)

    @property
    def degree(self) -> int:
        return len(self.steps) + 1

    @property
    def degrees(self) -> np.ndarray:
        """The degree of each polynomial."""
        widths = [1, self.linear.shape[1], *(step.shape[1] for step in self.steps)]
        return np.repeat(np.arange(len(widths)), widths)

    def size(self, degree: int) -> int:
        """How many of the polynomials have at most this degree."""
        return int((self.degrees <= degree).sum())

    def __call__(self, z: Any, xp: Any = np) -> Any:
        """Values of shape (ℓ, N) at points of shape (ℓ, n). Rows of points multiply quickest."""
        u = self.linear.T @ (z - self.mean).T
        layers = [xp.ones_like(z.T[:1]), u]
        for step in self.steps:
            products = _products(u.T, layers[-1].T).T
            layers.append(step.T @ xp.concatenate([products, layers[-1], layers[-2]]))
        return xp.concatenate(layers).T

    def operators(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Multiplication by each variable, and each partial derivative, on coefficients.

        Both have shape (n, N, N) and are fitted at the points z. Multiplication is right for
        polynomials below the top degree. On a variety, derivatives are right along it.
        """
        values, degrees = self(z), self.degrees
        fit = np.linalg.pinv(values)
        slopes = np.array([self._slopes(values, direction) for direction in self.linear])
        # Entries that the grading makes zero are set so, or their rounding would swamp the
        # tiny leading coefficients of high monomials.
        rise = degrees[:, None] - degrees
        return (fit @ (z.T[:, :, None] * values)) * (rise <= 1), (fit @ slopes) * (rise < 0)

    def _slopes(self, values: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The derivatives at the points of `values`, where u moves in that direction."""
        _, u, *higher = np.split(values, [self.size(t) for t in range(self.degree)], axis=1)
        du = np.broadcast_to(direction, u.shape)
        slopes = [np.zeros((len(u), 1)), du]
        for step, layer in zip(self.steps, [u, *higher], strict=False):
            products = _products(du, layer) + _products(u, slopes[-1])
            slopes.append(np.hstack([products, slopes[-1], slopes[-2]]) @ step)
        return np.hstack(slopes)


def coefficients(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those of other polynomials, by least squares at points that determine the basis."""
    axes, triangle = np.linalg.qr(values)
    return np.linalg.solve(triangle, axes.T @ others)


def _products(u: Any, layer: Any) -> Any:
    """The columns of u ⊗ layer. Each is contiguous if those of the factors are."""
    return (u.T[:, None] * layer.T).reshape(u.shape[1] * layer.shape[1], len(u)).T


def _lanczos(products: np.ndarray, known: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
    """A step from [products, known] to at most `room` new orthonormal columns; and those."""
    overlap = known.T @ products / len(known)
    fresh = products - known @ overlap
    correction = known.T @ fresh / len(known)
    fresh -= known @ correction
    mix = _whitening(fresh / np.sqrt(len(known)), max(room, 0))
    return np.vstack([mix, -(overlap + correction) @ mix]), fresh @ mix


def _by_parity(
    products: _Columns, known: _Columns, monomials: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`_lanczos` for each parity, with room for as many as `monomials` lists; and the parities."""
    steps, columns, parities = [], [], []
    for parity, room in zip(*np.unique(monomials, return_counts=True), strict=True):
        new, old = products[1] == parity, known[1] == parity
        own, fresh = _lanczos(products[0][:, new], known[0][:, old], room)
        steps.append(np.zeros((len(new) + len(old), own.shape[1])))
        steps[-1][np.r_[new, old]] = own
        columns.append(fresh)
        parities += [parity] * own.shape[1]
    return np.hstack(steps), np.hstack(columns), np.array(parities, int)


def _whitening(columns: np.ndarray, most: int) -> np.ndarray:
    """A mix of the columns that is orthonormal and spans their `most` largest directions."""
    if not columns.shape[1]:
        return np.zeros((0, 0))
    _, sizes, directions = np.linalg.svd(np.linalg.qr(columns, mode="r"), full_matrices=False)
    rank = min(most, int((sizes > VANISHING).sum()))
    return directions[:rank].T / sizes[:rank]
