"""From a JAX function to machine code: kept in memory, read from the disk, or compiled."""

from __future__ import annotations

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar, cast

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding
from jax.stages import Compiled, Traced

from ...core.arrays.platform import chosen
from ..devices import Hardware, is_exhaustion, precision
from ..progress import COMPILING
from . import disk
from .budget import KEPT, Code
from .compiler import Aim, compile_with, options_for
from .frozen import holds_frozen

Output = TypeVar("Output")
# Bytes of working memory: those of cohorts of about 3,000 and 40,000 subjects.
_SMALL, _LARGE = 2**20, 2**22


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes so many objects that Python's garbage collector would add a tenth to its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Loaded:
    """Code from the disk. If its first call fails, it is compiled afresh.

    Some faults show only then: code that came from JAX's own cache can be saved and loaded, but not run.
    """

    def __init__(self, code: Compiled, afresh: Callable[[], Compiled]) -> None:
        self._code = code
        self._afresh: Callable[[], Compiled] | None = afresh  # None once the code is known to run
        self._lock = threading.Lock()

    def __call__(self, *arguments: object) -> object:
        if self._afresh is not None:
            try:
                result = jax.block_until_ready(self._code(*arguments))
                self._afresh = None
                return result
            except Exception as error:
                if is_exhaustion(error):
                    raise
            with self._lock:
                if (afresh := self._afresh) is not None:  # or another thread has done it already
                    self._code, self._afresh = afresh(), None
        return self._code(*arguments)


@dataclass(frozen=True)
class Kernel(Generic[Output]):
    """`function(*static, *arguments)` on some devices. It is compiled once for each shape of the arguments.

    Equal kernels share their code, so the function must depend on nothing but what it is passed.
    """

    function: Callable[..., Output]
    static: tuple[Hashable, ...]
    devices: tuple[jax.Device, ...]  # with several, each takes a part of the last argument and all of the others
    parallel: bool  # whether it takes a GPU's primitives
    aim: Aim
    quiet: bool = field(default=False, compare=False)

    @classmethod
    def for_one_analysis(
        cls,
        function: Callable[..., Output],
        *static: Hashable,
        hardware: Hardware,
        working_bytes: int,
        many_calls: bool = False,
    ) -> Kernel[Output]:
        """On one device. Unless the data are large, the wait is nearly all for the compiler."""
        quick: Aim = "quick start" if many_calls or working_bytes > _SMALL else "quickest start"
        return cls(
            function,
            static,
            devices=hardware.devices[:1],
            parallel=hardware.parallel,
            aim="large data" if working_bytes > _LARGE else quick,
            quiet=hardware.progress is False,
        )

    @classmethod
    def for_replicates(cls, function: Callable[..., Output], *static: Hashable, hardware: Hardware) -> Kernel[Output]:
        return cls(
            function,
            static,
            devices=hardware.devices,
            parallel=hardware.parallel,
            aim="replicates",
            quiet=hardware.progress is False,
        )

    @property
    def place(self) -> Sharding:
        """Where its arguments belong."""
        if len(self.devices) == 1:
            return make_single_device_sharding(self.devices[0])
        return NamedSharding(self._mesh, PartitionSpec())

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("replicates",))

    def __call__(self, *arguments: object) -> Output:
        with precision():
            return self.compiled(*arguments)(*arguments)

    def on_host(self, *arguments: object) -> Output:
        """Its result, as NumPy arrays."""
        with precision():
            return jax.device_get(self(*arguments))

    def compiled(self, *arguments: object) -> Callable[..., Output]:
        """The code for arguments of these shapes. Call it inside `precision`."""
        return cast(Callable[..., Output], KEPT.get(self._key(arguments), partial(self._build, arguments)))

    def is_compiled(self, *arguments: object) -> bool:
        return self._key(arguments) in KEPT

    def working_bytes(self, *arguments: object) -> int:
        """On each device, by the compiler's own count. Nothing is run."""
        with COMPILING.waiting("Compiling...", self.quiet), precision():
            lowered = self.traced(*arguments).lower()
            counted = compile_with(lowered, options_for("quickest start", self.devices[0].platform)).memory_analysis()
        return 0 if counted is None else counted.temp_size_in_bytes

    def _key(self, arguments: tuple[object, ...]) -> Hashable:
        arrays, structure = jax.tree.flatten(arguments)
        return self, structure, tuple((array.shape, array.dtype) for array in arrays)

    def traced(self, *arguments: object) -> Traced:
        """The program for arguments of these shapes. Lower it inside `precision`."""

        # JAX's own caches last as long as the function that was jitted. This one is new each time and nothing keeps
        # it, so the code is freed as soon as the budget drops it.
        def bound(*arrays: object) -> Output:
            with chosen(self.parallel, often=self.aim == "replicates"):
                return self.function(*self.static, *arrays)

        bound.__name__ = self.function.__name__  # for logs and profiles
        whole, split, place = PartitionSpec(), PartitionSpec("replicates"), self.place
        function = bound
        if len(self.devices) > 1:
            in_specs = (*[whole] * (len(arguments) - 1), split)
            function = jax.shard_map(bound, mesh=self._mesh, in_specs=in_specs, out_specs=split, check_vma=False)
        with precision():
            shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arguments)
            return jax.jit(function).trace(*shapes)

    def _build(self, arguments: tuple[object, ...]) -> Code:
        with COMPILING.waiting("Compiling...", self.quiet), precision():
            with _collector_paused():
                traced = self.traced(*arguments)
                lowered = traced.lower()
            options = options_for(self.aim, self.devices[0].platform)
            # A user's function may close over their data, so its code never reaches the disk.
            entry = None if holds_frozen(self.static) else disk.entry_for(traced, lowered, options, self.devices)

            def afresh() -> Compiled:
                compiled = compile_with(lowered, options)
                if entry is not None:
                    entry.save(compiled)
                return compiled

            loaded = None if entry is None else entry.load()
            return afresh() if loaded is None else _Loaded(loaded, afresh)
