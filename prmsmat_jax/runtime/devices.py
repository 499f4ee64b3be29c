"""Where a computation runs, in what precision, and how much of it fits at once."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar

import jax
import numpy as np
from numpy.typing import DTypeLike

from ..base.errors import DataError, check_choice
from ..base.machine import cores, host_memory
from ..core.arrays.platform import prefers_parallel

Devices: TypeAlias = str | jax.Device | Sequence[str | jax.Device] | None
Primitives: TypeAlias = Literal["auto", "sequential", "parallel"]
Tree = TypeVar("Tree")


class OutOfMemory(DataError):
    """The device could not hold a computation."""


@contextlib.contextmanager
def explained_exhaustion() -> Iterator[None]:
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        raise OutOfMemory(
            "The device ran out of memory, even for one analysis at a time. Take a coarser grid with `intervals=`, "
            "fewer horizons or covariates, `layout=` 'compact' or `dtype=` 'float32', or set `device=` to 'cpu'. On a "
            "GPU, check that no other process holds its memory."
        ) from None


@contextlib.contextmanager
def precision() -> Iterator[None]:
    """64-bit types, JAX's standard promotion rules and compiling, on this thread and within this block only."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
    ):
        yield


@cache
def cache_bytes() -> int:
    """The CPU's largest cache, or 8 MiB where the system does not say."""
    sizes = []
    for path in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*/size"):
        with contextlib.suppress(OSError, ValueError):
            sizes.append(1024 * int(path.read_text().strip().removesuffix("K")))
    return max(sizes, default=8 * 1024**2)


def _find_devices(device: Devices) -> tuple[jax.Device, ...]:
    if device is None or device == "auto":
        return tuple(jax.local_devices())
    if not isinstance(device, str):
        if isinstance(device, Sequence):
            return tuple(found for one in device for found in _find_devices(one))
        return (device,)
    platform, _, number = device.lower().partition(":")
    check_choice("`device=`", platform, ("auto", "cpu", "gpu", "cuda", "rocm", "tpu"))
    try:
        found = jax.local_devices(backend=platform)
    except RuntimeError:
        raise DataError(
            f"JAX finds no {platform.upper()} here. For an NVIDIA GPU install the 'cuda' extra "
            "(pip install \"jax[cuda13]\") and check the driver with nvidia-smi; or set `device=` to 'cpu'."
        ) from None
    if number and not (number.isdecimal() and int(number) < len(found)):
        raise DataError(
            f"There is no device {device!r}. Set `device=` to {platform}:0 up to {platform}:{len(found) - 1}."
        )
    return (found[int(number)],) if number else tuple(found)


@dataclass(frozen=True)
class Hardware:
    """The user's choice. It is resolved where the work runs, which may be a worker of a cluster."""

    device: Devices = None
    dtype: DTypeLike = "float64"
    primitives: Primitives = "auto"
    progress: bool | None = None  # if False, nothing is shown while code compiles

    def __post_init__(self) -> None:
        name = self.dtype if isinstance(self.dtype, str) else np.dtype(self.dtype).name
        object.__setattr__(self, "dtype", check_choice("`dtype=`", name, ("float64", "float32")))
        check_choice("`primitives=`", self.primitives, ("auto", "sequential", "parallel"))

    @property
    def devices(self) -> tuple[jax.Device, ...]:
        return _find_devices(self.device)

    def by_name(self) -> Hardware:
        """For a cluster: a JAX device belongs to one process, but a name such as "gpu:1" means something in each."""
        if self.device is None or isinstance(self.device, str):
            return self
        names = [
            one if isinstance(one, str) else f"{one.platform}:{jax.local_devices(backend=one.platform).index(one)}"
            for one in (self.device if isinstance(self.device, Sequence) else [self.device])
        ]
        return replace(self, device=names)

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def parallel(self) -> bool:
        return (
            prefers_parallel(self.devices[0].platform) if self.primitives == "auto" else self.primitives == "parallel"
        )

    @property
    def memory(self) -> int:
        """Bytes on one device."""
        if self.on_cpu:
            return host_memory()
        facts = self.devices[0].memory_stats() or {}
        return facts.get("bytes_limit", 2**32)

    @property
    def threads(self) -> int:
        """Chunks in flight: one for each core that no device occupies, or two to keep a GPU fed."""
        return max(1, cores() // len(self.devices)) if self.on_cpu else 2

    def cast(self, tree: Tree) -> Tree:
        """The floats of a pytree of host arrays, in this precision."""
        return jax.tree.map(lambda x: np.asarray(x, self.dtype) if np.result_type(x).kind == "f" else x, tree)

    def chunk_size(self, bytes_each: int, streamed: bool = False) -> int:
        """Replicates that one device takes at a time: a power of two, from their working memory.

        `streamed` work reads large shared arrays that no cache holds, so the more replicates share a read the better.
        """
        in_flight = self.threads * (len(self.devices) if self.on_cpu else 1)
        size = self.memory // (8 * in_flight * bytes_each)
        if self.on_cpu and streamed:
            size = min(size, 128)
        elif self.on_cpu:
            # As many as fit the cache, from 8 to 16. With fewer the vector units idle, and with more a row no longer
            # fits XLA's fast loops.
            in_cache = cache_bytes() // (in_flight * bytes_each)
            size = min(size, max(8, min(16, in_cache)))
        size = max(1, min(size, 4096))
        return 1 << (size.bit_length() - 1)  # rounded down to a power of two

    def rounds(self, bytes_each: int) -> int:
        """Chunks in one call. Only short ones on a CPU gain from sharing a call."""
        return 8 if self.on_cpu and bytes_each < 2**21 else 1
