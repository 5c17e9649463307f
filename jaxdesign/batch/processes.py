"""A batch over the processes of `jax.distributed`. Each solves its share, and they swap results.

Processes may round differently. So none steers a collective by its own floats: the shares follow
from counts alone, and each member is decided by one process.
"""

import pickle
from collections import Counter
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdesign.errors import InputError

# Messages travel in pieces of one size, so that one compiled program serves them all.
_PIECE = 2**20


class Processes:
    """Those that hold any of these devices, in order."""

    def __init__(self, devices: list[Any]) -> None:
        counts = Counter(sorted(device.process_index for device in devices))
        first = {device.process_index: device for device in reversed(devices)}
        self._mesh = Mesh(np.array([first[index] for index in counts]), ("processes",))
        ends = list(pairwise(accumulate(counts.values(), initial=0)))
        self._ends, self._total = ends[list(counts).index(jax.process_index())], len(devices)

    def __len__(self) -> int:
        return self._mesh.size

    def share(self, count: int) -> slice:
        """This process's members among so many, in proportion to its devices."""
        return slice(*(count * end // self._total for end in self._ends))

    def agree(self, count: int) -> None:
        """This also connects them, which must not wait until the slowest has solved its share."""
        if len(set(counts := self.swap(count))) > 1:
            raise InputError(
                f"Every process must be given the same batch, but their sizes are {counts}."
            )

    def swap(self, message: Any) -> list[Any]:
        """Every process's message."""
        if len(self) == 1:
            return [message]
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        sizes = self._gather(len(data).to_bytes(8))
        longest = max(int.from_bytes(size[:8]) for size in sizes)
        rounds = [self._gather(data[at : at + _PIECE]) for at in range(0, longest, _PIECE)]
        return [pickle.loads(b"".join(own)) for own in zip(*rounds, strict=True)]

    def _gather(self, piece: bytes) -> list[bytes]:
        """Each process's piece, padded with zeros, which a pickle's reader ignores."""
        own = np.frombuffer(piece.ljust(_PIECE, b"\0"), np.uint8)[None]
        sharding = NamedSharding(self._mesh, PartitionSpec("processes"))
        every = jax.make_array_from_callback((len(self), _PIECE), sharding, lambda _: own)
        return [row.tobytes() for row in np.asarray(_replicate(self._mesh)(every))]


@cache
def _replicate(mesh: Mesh) -> Any:
    return jax.jit(lambda array: array, out_shardings=NamedSharding(mesh, PartitionSpec()))
