"""Arrays in which the effects of a model are orthogonal. A row is a run, and an entry a level.

An effect is a set of factors: one for a main effect, and more for an interaction. The effects of
a model hold every subset of each.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import product
from math import prod

import numpy as np

from jaxdesign.runs.classical.fields import field, prime_powers
from jaxdesign.runs.classical.hadamard import hadamard

Effects = Collection[frozenset[int]]

# A field's tables grow with its square, so no larger one is built.
_LARGEST_FIELD = 512
# An array may have this many rows too many: without them it is still nearly orthogonal.
_SPARE_ROWS = 3


def orthogonal_arrays(levels: Sequence[int], effects: Effects, n_runs: int) -> Iterator[np.ndarray]:
    """Those that about fit in the runs, with the one whose copies fit best first.

    A factor is split into one for each prime of its number of levels. Each prime has an array of
    its own, and the arrays are crossed.
    """
    split = [prime_powers(count) for count in levels]
    primes = sorted({prime for own in split for prime in own})
    groups = [{i: own[prime] for i, own in enumerate(split) if prime in own} for prime in primes]
    choices = product(*(_of_one_prime(group, effects, n_runs) for group in groups))
    sized = [(prod(map(len, arrays)), arrays) for arrays in choices if arrays]
    sized = [(size, arrays) for size, arrays in sized if size <= n_runs + _SPARE_ROWS]
    for size, arrays in sorted(sized, key=lambda one: min(n_runs % one[0], -n_runs % one[0])):
        crossed = np.zeros((size, len(levels)), int)
        rows = np.unravel_index(np.arange(size), list(map(len, arrays)))
        for group, array, own in zip(groups, arrays, rows, strict=True):
            axes, counts = list(group), np.array(list(group.values()))
            crossed[:, axes] = crossed[:, axes] * counts + array[own, : len(axes)] % counts
        yield crossed


def regular_fraction(q: int, count: int, effects: Effects, most: int) -> np.ndarray | None:
    """qᵏ runs for `count` factors of q levels; None if that takes more than `most`.

    A run is a vector x over the field, and a factor's level is cᵢ·x. An effect's contrasts belong
    to the words Σ aᵢcᵢ with no aᵢ = 0, and are orthogonal if all the words differ. So each factor
    takes the first c that is no difference of a word in use and one that its own words extend.
    """
    own, places = field(q), q ** np.arange(int(np.log(most + 0.5) / np.log(q)))
    vectors = np.arange(q ** len(places))[:, None] // places % q
    words, columns = {frozenset[int](): vectors[:1]}, []
    for factor in range(count):
        stems = {e - {factor} for e in effects if e and max(e) == factor} | {frozenset[int]()}
        used, free = np.concatenate(list(words.values())), np.ones(len(vectors), bool)
        for word in np.concatenate([words[stem] for stem in stems]):
            free[own.plus[used, own.negatives[word]] @ places] = False
        if not free.any():
            return None
        columns.append(column := vectors[free.argmax()])
        for stem in stems:
            extended = own.plus[words[stem][:, None], own.times[1:, column]]
            words[stem | {factor}] = extended.reshape(-1, len(places))
    rank = int(np.any(columns, axis=0).sum())
    array = np.zeros((q**rank, count), int)
    for x, c in zip(vectors[: q**rank].T, np.transpose(columns), strict=True):
        array = own.plus[array, own.times[x[:, None], c]]
    return array


def addelman_kempthorne(q: int) -> np.ndarray:
    """2q² runs for the main effects of 2q + 1 factors, for an odd q.

    The runs are the pairs (x, y), twice. Beside x, there are two columns for each m. With k no
    square, they are in the first half and in the second

        y + m x         and  y + m x + m² (k − 1) / 4k,
        y + x² + m x    and  y + k (x² + m x) + m² (k − 1) / 4.

    So a linear and a quadratic column differ by a constant plus a square in one half, and by the
    same constant plus k times a square in the other: by every element equally often.
    """
    own = field(q)
    plus, times, k = own.plus, own.times, int(own.character.argmin())
    (x, y), m = np.divmod(np.arange(q * q)[:, None], q), np.arange(q)
    four = plus[plus[1, 1], plus[1, 1]]
    shift = times[times[m, m], times[plus[k, own.negatives[1]], own.inverses[four]]]
    line, curve = times[m, x], plus[times[x, x], times[m, x]]
    first = np.hstack([line, curve])
    second = np.hstack([plus[line, times[shift, own.inverses[k]]], plus[times[k, curve], shift]])
    return np.vstack([np.hstack([x, plus[y, half]]) for half in (first, second)])


def _of_one_prime(levels: dict[int, int], effects: Effects, n_runs: int) -> list[np.ndarray]:
    """Arrays at the most levels of these factors, which the others' numbers divide."""
    q, count, place = max(levels.values()), len(levels), {i: k for k, i in enumerate(levels)}
    if q > _LARGEST_FIELD:
        return []
    own = {frozenset(place[i] for i in effect if i in place) for effect in effects}
    most = n_runs + _SPARE_ROWS
    found = [regular_fraction(q, count, own, most)]
    if max(map(len, own)) == 1 and q == 2:
        orders = range(4 * (count // 4 + 1), min(most, _LARGEST_FIELD) + 1, 4)
        dividing = [order for order in orders if n_runs % order == 0][:2]
        matrices = map(hadamard, sorted({*orders[:1], *dividing, *orders[-2:]}))
        found += [(1 - matrix[:, 1:]) // 2 for matrix in matrices if matrix is not None]
    elif max(map(len, own)) == 1 and q % 2 and count <= 2 * q + 1 and 2 * q * q <= most:
        found.append(addelman_kempthorne(q))
    return [array for array in found if array is not None]
