"""One ADMM iteration against the eigendecompositions that it cannot do without."""

from itertools import product

import jax
import numpy as np
from jax import Array

from benchmarks import regions
from benchmarks.cases import Case
from benchmarks.chebyshev import hierarchy_of
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import best_of
from jaxdesign.runtime import numerics
from jaxdesign.solver import admm, spectral
from jaxdesign.solver.program import Program

_REGIONS = {"square": regions.SQUARE, "moon": regions.MOON}
_DEGREES = (5, 8, 12, 16, 23)  # The largest block has 21, 45, 91, 153 and 300 rows.
_NOMINAL_SECONDS = 0.3
# Much later the iterate has converged, and is no longer typical of a solve.
_MOST_ITERATIONS = 100
_COLUMNS = {
    "region": "",
    "d": "d",
    "blocks": "",
    "iteration (ms)": ".3f",
    "eigh (ms)": ".3f",
    "ratio": ".2f",
}
_NOTE = (
    "The D criterion at δ = 0. Both are means over a compiled loop, and `eigh` is given the "
    "solver's own matrices."
)


def run(settings: Settings) -> Table:
    table = Table("An iteration against its bare eigh calls", _COLUMNS, [_NOTE])
    for name, degree in product(_REGIONS, _DEGREES[:2] if settings.quick else _DEGREES):
        with numerics():
            table.add(name, degree, *_compare(Case(name, _REGIONS[name], degree), degree))
    return table


def _compare(case: Case, order: int) -> list[float | str]:
    try:
        relaxation = hierarchy_of(case.problem()).relaxation(order)
    except np.linalg.LinAlgError as error:
        return [f"failed: {error}"]
    start = admm.State.start(relaxation.program, relaxation.reference)
    program, start = jax.device_put((relaxation.program, start))
    count = int(np.clip(_NOMINAL_SECONDS / program.operator.seconds, admm.ROUND, _MOST_ITERATIONS))
    stacks = _stacks(program, _iterate(program, start, count)[1].s)
    _decompose(stacks, 1).block_until_ready()
    whole, done = best_of(lambda: int(_iterate(program, start, count)[0].iterations))
    bare = best_of(lambda: _decompose(stacks, done).block_until_ready())[0]
    shapes = ", ".join(f"{len(stack)} of {stack.shape[1]}" for stack in stacks)
    return [shapes, 1e3 * whole / done, 1e3 * bare / done, whole / bare]


@jax.jit
def _iterate(program: Program, state: admm.State, count: int) -> tuple[admm.Solution, admm.State]:
    return admm.solve(program, state, 0.0, count)


@jax.jit
def _decompose(stacks: list[Array], count: int) -> Array:
    def once(_: Array, shift: Array) -> Array:
        # Each pass depends on the last, or the compiler would lift the calls out of the loop.
        results = [spectral.eigh(stack.at[0, 0, 0].add(1e-30 * shift)) for stack in stacks]
        return sum(values[:, 0].sum() + vectors[:, 0, 0].sum() for values, vectors in results)

    return jax.lax.fori_loop(0, count, once, np.float64(0))


def _stacks(program: Program, iterate: Array) -> list[Array]:
    """The iterate as matrices: each group of blocks, and then the objective's block."""
    shapes = [(len(group.vectors), group.vectors.shape[2]) for group in program.operator.blocks]
    stacks, start = [], 0
    for count, size in (*shapes, (1, program.operator.model.vectors.shape[1])):
        stacks.append(iterate[start : start + count * size**2].reshape(count, size, size))
        start += count * size**2
    return stacks
