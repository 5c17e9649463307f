"""Prints a sweep as JSON. Arguments: the CPU devices, and optionally a port and process index."""

import gc
import json
import sys

import jax
import numpy as np

import jaxdesign as jd
from jaxdesign.batch import host
from tests.derivatives.spaces import MOON

RADII = np.linspace(0.1, 0.4, 160)


def round_differently() -> None:
    """Other floats in every factorisation, and checks that now and then come out the other way."""
    rng, eigvalsh, bound = np.random.default_rng(0), np.linalg.eigvalsh, host.checked_bound
    eigh = np.linalg.eigh

    def noisy(values):
        return values * (1 + 4e-16 * rng.normal(size=np.shape(values)))

    np.linalg.eigvalsh = lambda matrix: eigvalsh(noisy(matrix))
    np.linalg.eigh = lambda matrix: eigh(noisy(matrix))
    host.checked_bound = lambda *own: bound(*own)._replace(
        **({"log_value": np.inf} if rng.random() < 0.05 else {})
    )
    RADII[:] = noisy(RADII)


def main(devices: int, port: int | None = None, index: int = 0) -> None:
    gc.disable()
    jax.config.update("jax_num_cpu_devices", devices)
    jax.config.update("jax_disable_most_optimizations", True)
    if port is not None:
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(
            address,
            2,
            index,
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    if index:
        round_differently()
    results = {}
    for count in range(2, jax.device_count() + 1, 2):
        designs = jd.Problem(MOON, 2).solve_batch({"r": RADII}, devices=count)
        results[count] = [(d.value, d.status, d.report.recovery) for d in designs]
        assert all(d.certificate.verify() < 1.001 * d.value for d in designs[:: len(RADII) - 1])
    print(json.dumps(results))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
