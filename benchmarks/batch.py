"""Many problems and derivatives, as ratios: `python -m benchmarks.batch [--quick]`."""

import argparse
import os
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

import jaxdesign as jd
from benchmarks import peers
from benchmarks.cases import MOONS, radii
from benchmarks.chebyshev import Chebyshev, hierarchy_of
from benchmarks.table import Table

SWEEP = jd.Problem(MOONS, 2)
_DELTA = 1  # the least that is tight over the whole sweep
_PEER_SECONDS = 10.0
_SAMPLES = 16


def seconds(*calls: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The quickest time of each, after one that compiles. They alternate, as the machine drifts."""
    times = np.zeros((repeats + 1, len(calls)))
    for turn, which in np.ndindex(times.shape):
        start = time.perf_counter()
        jax.block_until_ready(calls[which]())
        times[turn, which] = time.perf_counter() - start
    return times[1:].min(axis=0).tolist()


def swept(relaxed: Callable[..., Any], devices: int) -> Callable[[np.ndarray], Any]:
    """The relaxation's values at many radii, shared among some devices."""
    mesh, spec = Mesh(np.array(jax.devices()[:devices]), ("members",)), PartitionSpec("members")
    values = jax.vmap(lambda r: relaxed({"r": r}).value)
    return jax.jit(jax.shard_map(values, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False))


def clarabel_seconds(r: float, truth: float) -> float:
    """Clarabel's own time for one relaxation, with its best formulation and tolerance."""
    relaxation = Chebyshev.build(hierarchy_of(SWEEP, {"r": r}), 2 + _DELTA)
    return peers.fastest(relaxation, "CLARABEL", truth, _PEER_SECONDS).seconds


def relaxations(table: Table, count: int) -> None:
    """Both solvers run at the loosest tolerance that gives the peers' accuracy."""
    r = radii(count)
    truth = np.asarray(swept(SWEEP.relaxation(_DELTA, 1e-10), 1)(r))
    for tolerance in peers.TOLERANCES:
        relaxed = SWEEP.relaxation(_DELTA, tolerance)
        alone, shared = swept(relaxed, 1), swept(relaxed, 2)
        if np.abs(alone(r) / truth - 1).max() <= peers.ACCURACY:
            break
    spaced = r[:: count // _SAMPLES]
    one, two, apart = seconds(lambda: alone(r), lambda: shared(r), lambda: alone(spaced))
    apart *= count / _SAMPLES
    sample = np.linspace(0, count - 1, _SAMPLES).astype(int)
    theirs = count * np.mean([clarabel_seconds(float(r[i]), truth[i]) for i in sample])
    table.add(f"Clarabel over {count} relaxations, one device", theirs, one, theirs / one, ">= 12")
    table.add(f"the same, with only {_SAMPLES} members in a call", theirs, apart, theirs / apart)
    table.add("one CPU device over two, relaxations", one, two, one / two, ">= 1.6")


def designs(table: Table, count: int) -> None:
    r = radii(count)
    one, two = seconds(
        lambda: SWEEP.solve_batch({"r": r}, progress=False),
        lambda: SWEEP.solve_batch({"r": r}, devices=2, progress=False),
    )
    sample = radii(2 * _SAMPLES)
    [loop] = seconds(lambda: [SWEEP.solve({"r": x}, progress=False) for x in sample], repeats=1)
    loop *= count / len(sample)
    table.add(f"a loop of solve over solve_batch, {count} designs", loop, one, loop / one, ">= 5")
    table.add("one CPU device over two, solve_batch", one, two, one / two, ">= 1.5")


def gradients(table: Table, count: int) -> None:
    """The moon at degree 3, whose bite depends on `count` parameters through its coefficients."""
    names = [f"a{k}" for k in range(count)]
    monomials = ("1", "x", "y", "x*y", "y^2")
    change = " + ".join(f"{name}*{monomials[k % 5]}/{k + 1}" for k, name in enumerate(names))
    constraints = ["(x + 0.2)^2 + y^2 <= 0.36", f"(x - 0.6)^2 + y^2 >= 0.16 + {change}"]
    space = jd.Space(["x", "y"], constraints, parameters=dict.fromkeys(names, 0.0))
    relaxed, at = jd.Problem(space, 3).relaxation(3), np.full(count, 0.01)

    def value(theta: jax.Array) -> jax.Array:
        return relaxed(dict(zip(names, theta, strict=True))).value

    alone, both = jax.jit(value), jax.jit(jax.value_and_grad(value))
    first, second = seconds(lambda: both(at), lambda: alone(at), repeats=20)
    what = f"value and gradient over value, {count} parameter{'s' * (count > 1)}"
    table.add(what, first, second, first / second, "<= 1.3")


def working_megabytes(count: int) -> float:
    """The peak of the host's allocations, less what the results keep. Device chunks are fixed."""
    tracemalloc.start()
    results = SWEEP.solve_batch({"r": radii(count)}, progress=False)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(results) == count
    return (peak - kept) / 2**20


def scaling(table: Table, count: int) -> None:
    [small] = seconds(lambda: SWEEP.solve_batch({"r": radii(count)}, progress=False), repeats=1)
    start = time.perf_counter()
    SWEEP.solve_batch({"r": radii(10 * count)}, progress=False)
    large = time.perf_counter() - start
    table.add(f"{10 * count} members over {count}", large, small, large / small, "<= 11")
    many, few = working_megabytes(10 * count), working_megabytes(count)
    table.add("the same, working memory in MB", many, few, many / few, "about 1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use about a tenth of the members")
    quick = parser.parse_args().quick
    jax.config.update("jax_enable_x64", True)
    if "JAX_NUM_CPU_DEVICES" not in os.environ:
        jax.config.update("jax_num_cpu_devices", 2)
    columns = {"ratio of": "", "first": ".4g", "second": ".4g", "ratio": ".2f", "target": ""}
    notes = [
        "Seconds, after compilation, on moons of degree 2 with r from 0.1 to 0.5. Clarabel's time "
        f"is scaled up from {_SAMPLES} members, and the loop's from {2 * _SAMPLES}."
    ]
    table = Table("Batches and derivatives", columns, notes)
    relaxations(table, 128 if quick else 1024)
    designs(table, 128 if quick else 1024)
    for count in (1, 20):
        gradients(table, count)
    scaling(table, 100 if quick else 1000)
    print(table.markdown())


if __name__ == "__main__":
    main()
