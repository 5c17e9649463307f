"""One ADMM iteration against the eigendecompositions that it cannot do without."""

from functools import partial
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
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.runtime import numerics
from jaxdesign.solver import admm, spectral
from jaxdesign.solver.precision import gains_from_single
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
    "folded (ms)": ".3f",
}
_NOTE = (
    "The D criterion at δ = 0. Both are means over a compiled loop, and `eigh` is given the "
    "solver's own matrices. The last column is an iteration that uses the symmetry."
)


def run(settings: Settings) -> Table:
    table = Table("An iteration against its bare eigh calls", _COLUMNS, [_NOTE])
    for name, degree in product(_REGIONS, _DEGREES[:2] if settings.quick else _DEGREES):
        with numerics():
            table.add(name, degree, *_compare(Case(name, _REGIONS[name], degree), degree))
    return table


def _compare(case: Case, order: int) -> list[float | str]:
    try:
        hierarchy = hierarchy_of(case.problem())
        plain = hierarchy.relaxation(order)
        hierarchy.symmetric = True
        folded = hierarchy.relaxation(order)
    except np.linalg.LinAlgError as error:
        return [f"failed: {error}"]
    whole, count, iterate = _time(plain)
    stacks = _stacks(plain.program, iterate)
    _decompose(stacks, 1).block_until_ready()
    bare = best_of(lambda: _decompose(stacks, count).block_until_ready())[0] / count
    shapes = ", ".join(f"{len(stack)} of {stack.shape[1]}" for stack in stacks)
    row: list[float | str] = [shapes, 1e3 * whole, 1e3 * bare, whole / bare]
    return [*row, 1e3 * _time(folded)[0]] if folded.columns else row


def _time(relaxation: Relaxation) -> tuple[float, int, Array]:
    """The seconds of an iteration, how many were timed, and the iterate after them."""
    operator, start = relaxation.program.operator, relaxation.reference
    rounds = (
        np.clip(_NOMINAL_SECONDS / operator.seconds, admm.ROUND, _MOST_ITERATIONS) // admm.ROUND
    )
    program, state = jax.device_put(
        (relaxation.program, admm.State.start(relaxation.program, start))
    )
    go = partial(_iterate, program, state, int(rounds) * admm.ROUND, gains_from_single(operator))
    iterate = go()[1].s.block_until_ready()
    seconds, count = best_of(lambda: int(go()[0].iterations))
    return seconds / count, count, iterate


@partial(jax.jit, static_argnames="mixed")
def _iterate(
    program: Program, state: admm.State, count: int, mixed: bool
) -> tuple[admm.Solution, admm.State]:
    return admm.solve(program, state, 0.0, count, mixed=mixed)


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
