"""The same public calls on an accelerator and on the CPU: their times, and whether they agree.

With no accelerator a second CPU device stands in, which tests this program and nothing else.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxdesign as jd
from benchmarks.cases import CASES, MOONS, radii
from benchmarks.table import Table
from benchmarks.timing import solve, timed

_SOLVES, _QUICK_SOLVES = ("moon-10-D", "moon-20-D", "square-25-D", "cube3-8-D"), ("moon-6-D",)
_SOLVE_TOL, _BATCH_TOL = 1e-4, 1e-6
# The relaxation is solved to a residual of 1e-8, and its derivatives lose some of those digits.
_VALUES, _GRADIENTS = 1e-6, 1e-4
_COLUMNS = {
    "call": "",
    "CPU (s)": ".3g",
    "other (s)": ".3g",
    "speed-up": ".2f",
    "difference": ".0e",
    "allowed": ".0e",
    "agree": "",
}
_NOTE = (
    "The other device is {}. Each time is that of a second call, after one that compiles. The "
    "difference is the largest relative one between the results. A design counts only if it is "
    "optimal, and its certificate verifies with NumPy and bounds the other device's value."
)


class Call(NamedTuple):
    name: str
    prepare: Callable[[], Callable[[], Any]]  # on the default device
    difference: Callable[[Any, Any], float]
    allowed: float


def design_difference(first: list[jd.Design], second: list[jd.Design]) -> float:
    """inf unless each proof holds for both designs."""
    for pair in zip(first, second, strict=True):
        best = max(design.value for design in pair)
        for design in pair:
            if design.status != "optimal" or not best <= design.certificate.verify() < np.inf:
                return np.inf
    return array_difference(*([design.value for design in own] for own in (first, second)))


def array_difference(first: Any, second: Any) -> float:
    """Relative to the largest entry; NaN if either has one."""
    return float(np.abs(np.subtract(first, second)).max() / np.abs(first).max())


def compare(table: Table, call: Call, devices: list[Any]) -> bool:
    (before, first), (after, second) = (_measured(call, device) for device in devices)
    difference = call.difference(first, second)
    agree = difference <= call.allowed
    verdict = "yes" if agree else "NO"
    table.add(call.name, before, after, before / after, difference, call.allowed, verdict)
    return agree


def _measured(call: Call, device: Any) -> tuple[float, Any]:
    with jax.default_device(device):
        run = call.prepare()
        jax.block_until_ready(run())
        seconds, result = timed(lambda: jax.block_until_ready(run()))
    if isinstance(result, jax.Array) and result.devices() != {device}:
        raise RuntimeError(f"{call.name} ran on {result.devices()}, and not on {device}.")
    return seconds, jax.device_get(result) if isinstance(result, jax.Array) else result


def _calls(quick: bool) -> Iterator[Call]:
    for name in _QUICK_SOLVES if quick else _SOLVES:
        title = f"`solve(tol={_SOLVE_TOL:g})`, {name}"
        yield Call(title, partial(_solver, name), design_difference, _SOLVE_TOL)
    r = radii(1024)[-32:] if quick else radii(1024)
    for degree in (2,) if quick else (2, 6):
        problem = jd.Problem(MOONS, degree)
        own, delta = (r, 1) if degree == 2 else (r[-128:], 3)
        what = f"{len(own)} moons of degree {degree}"
        batch = partial(problem.solve_batch, {"r": own}, tol=_BATCH_TOL, progress=False)
        yield Call(f"`solve_batch`, {what}", lambda own=batch: own, design_difference, _BATCH_TOL)
        values, slopes = (partial(_relaxer, problem, delta, own, one) for one in (False, True))
        yield Call(f"`vmap` of `relaxation`, {what}", values, array_difference, _VALUES)
        yield Call(f"`vmap` of its gradient, {what}", slopes, array_difference, _GRADIENTS)


def _solver(name: str) -> Callable[[], list[jd.Design]]:
    return lambda: [solve(CASES[name], tol=_SOLVE_TOL)]


def _relaxer(problem: jd.Problem, delta: int, r: np.ndarray, slope: bool) -> Callable[[], Any]:
    relaxed = problem.relaxation(delta)

    def value(r: jax.Array) -> jax.Array:
        return relaxed({"r": r}).value

    return partial(jax.jit(jax.vmap(jax.grad(value) if slope else value)), r)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small problems, and few of them")
    quick = parser.parse_args().quick
    jax.config.update("jax_platforms", "")  # all that are installed
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_enable_x64", True)
    (cpu, spare), default = jax.devices("cpu"), jax.devices()[0]
    other = spare if default == cpu else default
    kind = (
        "a second CPU device, as JAX finds no accelerator" if other == spare else other.device_kind
    )
    table = Table("An accelerator against the CPU", _COLUMNS, [_NOTE.format(kind)])
    agreements = [compare(table, call, [cpu, other]) for call in _calls(quick)]
    print(table.markdown())
    return int(not all(agreements))


if __name__ == "__main__":
    sys.exit(main())
