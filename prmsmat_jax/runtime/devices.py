"""Where a computation runs, in what precision, and how much of it fits at once."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np

from ..base.errors import DataError, check_choice
from ..base.machine import cores, host_memory, peak_bytes, processor_name
from ..base.options import LARGEST_CHUNK, Devices, Placement
from ..core.arrays.platform import prefers_parallel
from .pace import MOST_CALLS, Pace, gpu_is_sooner, pace_of

Tree = TypeVar("Tree")

SMALLER_ANALYSIS = "Take a coarser grid with `intervals=`, fewer horizons or covariates, or `layout=` 'compact'."
_CPU_ALONE = "To run on the CPU alone, start again with the environment variable JAX_PLATFORMS=cpu."
_LARGEST_BATCH = 2**33  # bytes on a GPU. In a larger one, an array could have more cells than 32 bits can number.
_MOST_ROUNDS, _RESULTS_OF_A_CALL = 512, 2**14  # on a CPU


class OutOfMemory(DataError):
    """The device could not hold a computation."""


def is_exhaustion(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


@contextlib.contextmanager
def explained_exhaustion(smaller: str = SMALLER_ANALYSIS) -> Iterator[None]:
    """`smaller` says how to ask for less."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if not is_exhaustion(error):
            raise
        raise OutOfMemory(
            f"The device ran out of memory, even for one analysis at a time. {smaller} On a GPU, check that no other "
            "process holds its memory, or set `device=` to 'cpu'."
        ) from None


@contextlib.contextmanager
def precision() -> Iterator[None]:
    """64-bit types and JAX's standard ways, whatever the user has set, on this thread and within this block only."""
    mesh = jax.sharding.get_abstract_mesh()
    is_users_mesh = not (mesh.empty or mesh.manual_axes)  # one with manual axes is that of a kernel being traced
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
        jax.debug_nans(False),  # an undefined statistic is NaN or infinite on purpose
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
        jax.set_mesh(None) if is_users_mesh else contextlib.nullcontext(),
    ):
        yield


def fetched(arrays: Tree) -> Tree:
    """On the host. The wait comes first, since reading an array that ran out of memory can hang, and waiting raises."""
    with jax.transfer_guard("allow"):
        return jax.device_get(jax.block_until_ready(arrays))


@cache
def cache_bytes() -> int:
    """The CPU's largest cache, or 8 MiB where the system does not say."""
    sizes = []
    for path in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*/size"):
        with contextlib.suppress(OSError, ValueError):
            sizes.append(1024 * int(path.read_text().strip().removesuffix("K")))
    return max(sizes, default=8 * 1024**2)


def _local_devices(platform: str | None = None) -> list[jax.Device]:
    """Those of the platform that JAX prefers, unless one is named."""
    try:
        preferred = jax.local_devices()  # this starts every platform, and fails if any does
    except (RuntimeError, AssertionError) as error:
        cause = str(error) or f"it finds no device for JAX_PLATFORMS={jax.config.values['jax_platforms']}"
        raise DataError(f"JAX could not start: {cause}\n{_CPU_ALONE}") from None
    try:
        return preferred if platform is None else jax.local_devices(backend=platform)
    except RuntimeError as error:
        for_a_gpu = (
            "For an NVIDIA GPU install the 'cuda' extra (pip install \"jax[cuda13]\") and check the driver with "
            "nvidia-smi; or set `device=` to 'cpu'."
        )
        mend = _CPU_ALONE if platform == "cpu" else for_a_gpu
        raise DataError(f"JAX finds no {str(platform).upper()} here ({error}). {mend}") from None


def _name(device: str | jax.Device) -> str:
    """A JAX device belongs to one process, but a name such as "gpu:1" means something in each."""
    return device if isinstance(device, str) else f"{device.platform}:{_local_devices(device.platform).index(device)}"


def _default_device() -> str | None:
    """That of `jax.default_device`, or of JAX's configuration. A platform's name stands for its first device."""
    if (chosen := jax.default_device.value) is None:
        return None
    return f"{chosen}:0" if isinstance(chosen, str) else _name(chosen)


def _find_devices(device: Devices) -> tuple[jax.Device, ...]:
    if device is None or device == "auto":
        default = _default_device()
        return tuple(_local_devices()) if default is None else _find_devices(default)
    if not isinstance(device, str):
        if isinstance(device, Sequence):
            return tuple(found for one in device for found in _find_devices(one))
        return (device,)
    platform, _, number = device.lower().partition(":")
    check_choice("`device=`", platform, ("auto", "cpu", "gpu", "cuda", "rocm", "tpu"))
    found = _local_devices(platform)
    if number and not (number.isdecimal() and int(number) < len(found)):
        raise DataError(
            f"There is no device {device!r}. Set `device=` to {platform}:0 up to {platform}:{len(found) - 1}."
        )
    return (found[int(number)],) if number else tuple(found)


def _devices_for(work: float) -> tuple[jax.Device, ...]:
    """Where no device is named: those that JAX prefers, if the work should finish sooner there, and else the CPU's."""
    preferred = _local_devices()
    if preferred[0].platform != "cpu" and not gpu_is_sooner(work, cores()):
        with contextlib.suppress(DataError):  # JAX_PLATFORMS may leave the CPU out
            return tuple(_local_devices("cpu"))
    return tuple(preferred)


@dataclass(eq=False)
class Places:
    """Where the work of one call has run so far: "cpu", "gpu", or "checkpoint" for replicates that were read."""

    names: set[str] = field(default_factory=set)
    had_a_choice: bool = False  # the machine has more than a CPU

    def add(self, other: Places) -> None:
        self.names |= other.names
        self.had_a_choice |= other.had_a_choice


@dataclass(frozen=True)
class Hardware(Placement):
    """The user's choice. It is resolved where the work runs, which may be a worker of a cluster."""

    # JAX's default device at the user's call. It is kept, since other threads and later calls do not see a `with`.
    default_device: str | None = field(default_factory=_default_device)
    memory_limit: int | None = None  # bytes, of a Dask worker
    work: float = 0  # how much it is for, as `pace.py` measures it. Where no device is named, that chooses one.
    places: Places = field(default_factory=Places, compare=False)  # one record, which all its copies share

    @property
    def _named(self) -> Devices:
        return self.default_device if self.device in (None, "auto") else self.device

    @property
    def devices(self) -> tuple[jax.Device, ...]:
        return _devices_for(self.work) if self._named is None else _find_devices(self._named)

    def for_work(self, work: float) -> Hardware:
        """For at least that much, by one kernel."""
        return replace(self, work=max(self.work, work))

    def preferred(self) -> Hardware:
        """With the devices that JAX prefers, if none is named, however little the work."""
        return replace(self, device=_local_devices()[0].platform) if self._named is None else self

    def check(self) -> None:
        """That JAX starts and has these devices, before anything else finds out with a raw error."""
        if not self.devices:
            raise DataError("`device=` lists no device. Name one, such as 'cpu'.")

    def check_holds(self, needed: int, what: str, smaller: str) -> None:
        """That one device has that many bytes for `what`. `smaller` says how to ask for less."""
        if needed > self.memory:
            raise OutOfMemory(
                f"{what} needs {needed / 1e9:,.1f} GB of memory, and the device has {self.memory / 1e9:.1f}. {smaller}"
            )

    def by_name(self) -> Hardware:
        """For another process, which has a default device of its own."""
        device = self.device
        if not (device is None or isinstance(device, str)):
            device = [_name(one) for one in (device if isinstance(device, Sequence) else [device])]
        return replace(self, device=device, default_device=None)

    @property
    def platform(self) -> str:
        return self.devices[0].platform

    @property
    def on_cpu(self) -> bool:
        return self.platform == "cpu"

    @property
    def place(self) -> Places:
        """What is recorded of work that runs on it."""
        return Places(names={self.platform}, had_a_choice=jax.default_backend() != "cpu")

    @property
    def pace(self) -> Pace:
        return pace_of(on_cpu=self.on_cpu, cores=cores())

    @property
    def parallel(self) -> bool:
        return prefers_parallel(self.platform) if self.primitives == "auto" else self.primitives == "parallel"

    @property
    def memory(self) -> int:
        """Bytes on one device."""
        if self.on_cpu:
            return min(host_memory(), self.memory_limit or host_memory())
        facts = self.devices[0].memory_stats() or {}
        return facts.get("bytes_limit", 2**32)

    @property
    def peak_memory(self) -> float:
        """The most bytes that one device has held so far. For the CPU, those of the whole process."""
        if self.on_cpu:
            return peak_bytes()
        return max((device.memory_stats() or {}).get("peak_bytes_in_use", math.nan) for device in self.devices)

    def described(self) -> dict[str, str]:
        devices = [f"{device.platform}:{i} ({device.device_kind})" for i, device in enumerate(self.devices)]
        backend = {} if self.on_cpu else {"backend": " ".join(self.devices[0].client.platform_version.split())}
        return {
            "devices": ", ".join(devices),
            **backend,
            "primitives": "parallel" if self.parallel else "sequential",
            "memory": f"{self.memory / 1e9:.1f} GB",
            "cpu": f"{cores()} cores, {cache_bytes() / 2**20:g} MiB of cache",
            "processor": processor_name(),
        }

    @property
    def threads(self) -> int:
        """Calls at once: one for each core that no device occupies, or two to keep a GPU fed."""
        return max(1, min(cores() // len(self.devices), MOST_CALLS)) if self.on_cpu else 2

    def cast(self, tree: Tree) -> Tree:
        """The floats of a pytree of host arrays, in this precision."""
        return jax.tree.map(lambda x: np.asarray(x, self.dtype) if np.result_type(x).kind == "f" else x, tree)

    @property
    def batch_bytes(self) -> int:
        """The most that one call may need on a GPU. Each thread has one that runs and one that waits its turn."""
        return min(self.memory // (2 * self.threads + 1), _LARGEST_BATCH)

    def chunk_size(self, bytes_each: float, streamed: bool = False) -> int:
        """Replicates that one device takes at a time: a power of two, from their working memory.

        `streamed` work reads large shared arrays that no cache holds, so the more replicates share a read the better.
        """
        if self.on_cpu:
            in_flight = self.threads * len(self.devices)
            # As many as fit the cache, from 8 to 16. With fewer the vector units idle, and with more a row no longer
            # fits XLA's fast loops.
            in_cache = max(8, min(16, cache_bytes() // (in_flight * bytes_each)))
            size = min(self.memory // (8 * in_flight * bytes_each), 128 if streamed else in_cache)
        else:
            size = min(self.batch_bytes // bytes_each, LARGEST_CHUNK)
        return 1 << (max(int(size), 1).bit_length() - 1)  # rounded down to a power of two

    def corrected(self, chunk_size: int, needed: int) -> int:
        """A GPU's chunk, from the bytes that the compiler says this one needs, or 0 if it does not say.

        Another size must be compiled too, so this one stays unless it is too large or leaves the card nearly empty.
        """
        if not needed or self.batch_bytes // 8 <= needed <= self.batch_bytes:
            return chunk_size
        return self.chunk_size(needed / chunk_size)

    def rounds(self, results_of_a_chunk: int) -> int:
        """The most chunks in one call, from how many numbers each gives. A GPU takes all its rows side by side."""
        return max(1, min(_RESULTS_OF_A_CALL // results_of_a_chunk, _MOST_ROUNDS)) if self.on_cpu else 1
