"""Lanes of members, sharded over devices that may belong to several processes.

A lane takes its members one after another, and each starts from the last. Arrays have the shape
(lanes, steps, ...), and each device holds some of the lanes.
"""

import numbers
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.solver.transforms import each

_AXIS = "lanes"
_SHARDED, _REPLICATED = PartitionSpec(_AXIS), PartitionSpec()
# An accelerator takes as many lanes as fit in this memory. A CPU device takes one.
_MOST_LANES = 64
_LANE_BYTES = 2**30

Step = Callable[[Any, Any, Any], tuple[Any, Any]]  # (shared, carry, member) -> (carry, result)


def read_devices(devices: Any) -> Mesh:
    """The mesh of a count or a list of devices; by default, of this process's first."""
    if devices is None:
        devices = jax.local_devices()[:1]
    elif isinstance(devices, numbers.Integral) and not isinstance(devices, bool):
        if not 1 <= int(devices) <= jax.device_count():
            raise InputError(
                f"devices must be from 1 to the {jax.device_count()} that JAX has, not {devices}. "
                "For more on a CPU, set JAX_NUM_CPU_DEVICES before the program starts."
            )
        devices = jax.devices()[: int(devices)]
    listed = list(devices) if np.iterable(devices) else [devices]
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise InputError(
            f"devices must be a count or a list such as jax.devices(), not {quote(devices)}."
        )
    if len(set(listed)) < len(listed) or len({device.platform for device in listed}) > 1:
        raise InputError("devices must be distinct and of one platform.")
    if all(device.process_index != jax.process_index() for device in listed):
        raise InputError("devices must include one of this process. Pass jax.devices().")
    return Mesh(np.array(listed), (_AXIS,))


def lane_count(mesh: Mesh, bytes_each: int) -> int:
    if mesh.devices.flat[0].platform == "cpu":
        return mesh.size
    return mesh.size * int(np.clip(_LANE_BYTES // bytes_each, 1, _MOST_LANES))


def over_lanes(step: Step) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """The step, scanned along each lane. Several lanes are batched, which is for accelerators."""

    def lanes(shared: Any, *stacks: Any) -> tuple[Any, Any]:
        return each(lambda lane: jax.lax.scan(partial(step, shared), *lane), stacks)

    return lanes


@cache
def sharded(step: Step, mesh: Mesh) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """`over_lanes`, compiled for the mesh. No device waits for another."""
    specs = (_REPLICATED, _SHARDED, _SHARDED)
    return jax.jit(
        jax.shard_map(
            over_lanes(step), mesh=mesh, in_specs=specs, out_specs=_SHARDED, check_vma=False
        )
    )


def scatter(tree: Any, mesh: Mesh, *, by_lane: bool = True) -> Any:
    """Host arrays, which every process has alike, on the devices."""
    sharding = NamedSharding(mesh, _SHARDED if by_lane else _REPLICATED)
    tree = jax.tree.map(np.asarray, tree)
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    return jax.tree.map(
        lambda whole: jax.make_array_from_callback(whole.shape, sharding, whole.__getitem__), tree
    )


def gather(tree: Any, mesh: Mesh) -> Any:
    """Sharded arrays, whole on the host of every process."""
    if spans_processes(mesh):
        tree = _replicate(mesh)(tree)
    return jax.tree.map(np.asarray, tree)


def spans_processes(mesh: Mesh) -> bool:
    return len(mesh.local_devices) < mesh.size


@cache
def _replicate(mesh: Mesh) -> Callable[[Any], Any]:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, _REPLICATED))
