"""Lanes of members, sharded over this process's devices.

A lane takes its members one after another, and each starts from the last. Arrays have the shape
(lanes, steps, ...), and each device holds some of the lanes.
"""

import numbers
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdesign import memory, runtime
from jaxdesign.errors import InputError
from jaxdesign.messages import quote

STEPS = 32
_AXIS = "lanes"
_SHARDED, _REPLICATED = PartitionSpec(_AXIS), PartitionSpec()
# A lane's members are as far apart as there are lanes, and all lanes wait for the slowest. So an
# accelerator takes only this many, and no more than leave each the second figure of members.
_MOST_LANES, _FEWEST_STEPS = 64, 4

# (shared, carries, members) -> (carries, results), of which all but the first hold a device's lanes
Step = Callable[[Any, Any, Any], tuple[Any, Any]]


def read_devices(devices: Any) -> list[Any]:
    """A count or a list of devices; by default, JAX's default one."""
    if devices is None:
        devices = [runtime.default_device()]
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
    return listed


class Lanes(NamedTuple):
    mesh: Mesh
    each: int  # on one device: a power of 2, so that few shapes are compiled

    @classmethod
    def of(cls, devices: list[Any], members: int) -> "Lanes":
        """A CPU device takes one."""
        most = _MOST_LANES if runtime.is_accelerator(devices[0]) else 1
        each = min(max(members // (_FEWEST_STEPS * len(devices)), 1), most)
        return cls(Mesh(np.array(devices), (_AXIS,)), 2 ** (each.bit_length() - 1))

    def fitting(self, bytes_each: int) -> "Lanes":
        too_many = self.each > 1 and not memory.fits(self.each * bytes_each)
        return self.halved().fitting(bytes_each) if too_many else self

    def halved(self) -> "Lanes":
        return self._replace(each=self.each // 2)

    @property
    def capacity(self) -> int:
        return self.mesh.size * self.each * STEPS

    def deal(self, stack: np.ndarray) -> np.ndarray:
        """Members go to the devices in turn, so that all get as many, and follow the same path."""
        by_turn = stack.reshape(STEPS, self.each, self.mesh.size, *stack.shape[1:])
        return by_turn.swapaxes(0, 2).reshape(-1, STEPS, *stack.shape[1:])

    def pick_up(self, dealt: np.ndarray) -> np.ndarray:
        by_device = dealt.reshape(self.mesh.size, self.each, *dealt.shape[1:])
        return by_device.swapaxes(0, 2).reshape(-1, *dealt.shape[2:])

    def place(self, tree: Any) -> Any:
        """Arrays whose first axis is that of the lanes, on the devices."""
        return jax.device_put(tree, NamedSharding(self.mesh, _SHARDED))

    def repeat(self, tree: Any) -> Any:
        """A copy for each lane."""
        count = self.mesh.size * self.each
        return self.place(jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), tree))

    def share(self, tree: Any) -> Any:
        """A copy for each device."""
        return jax.device_put(jax.tree.map(np.asarray, tree), NamedSharding(self.mesh, _REPLICATED))

    def compiled(self, step: Step) -> Step:
        """`along_lanes`, on each device. None waits for another."""
        return _sharded(step, self.mesh)


def along_lanes(step: Step, shared: Any, carries: Any, members: Any) -> tuple[Any, Any]:
    turned = partial(jax.tree.map, lambda stack: stack.swapaxes(0, 1))
    carries, results = jax.lax.scan(partial(step, shared), carries, turned(members))
    return carries, turned(results)


@cache
def _sharded(step: Step, mesh: Mesh) -> Step:
    along, specs = partial(along_lanes, step), (_REPLICATED, _SHARDED, _SHARDED)
    mapped = jax.shard_map(along, mesh=mesh, in_specs=specs, out_specs=_SHARDED, check_vma=False)
    return jax.jit(mapped, compiler_options=runtime.QUICK_COMPILATION)
