"""From a JAX function to machine code: kept in memory, read from the disk, or compiled."""

from __future__ import annotations

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar, cast

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding
from jax.stages import Compiled, Lowered, Traced
from jax.tree_util import PyTreeDef

from ...base.source import edition
from ...core.arrays.platform import chosen
from ..devices import SMALLER_ANALYSIS, Hardware, explained_exhaustion, fetched, is_exhaustion, precision
from ..progress import COMPILING
from . import disk
from .budget import KEPT
from .compiler import Aim, compile_with, options_for
from .frozen import holds_frozen
from .program import program_hash
from .signature import Signature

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


class Shapes(NamedTuple):
    """All that a program knows of its arguments."""

    tree: PyTreeDef
    arrays: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, *arguments: object) -> Shapes:
        arrays, tree = jax.tree.flatten(arguments)
        return cls(tree=tree, arrays=tuple((array.shape, array.dtype) for array in arrays))

    def stand_ins(self, place: Sharding | None = None) -> tuple[object, ...]:
        return self.tree.unflatten(jax.ShapeDtypeStruct(shape, dtype, sharding=place) for shape, dtype in self.arrays)


class _Loaded:
    """Code from the disk. If its first call fails, it is compiled afresh.

    Some faults show only then: code that came from JAX's own cache can be saved and loaded, but not run.
    """

    def __init__(self, code: Compiled, afresh: Callable[[tuple[object, ...]], Code]) -> None:
        self._code: Code = code
        self._afresh: Callable[[tuple[object, ...]], Code] | None = afresh  # None once the code is known to run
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
                    self._code, self._afresh = afresh(arguments), None
        return self._code(*arguments)

    def memory_analysis(self) -> object:
        return self._code.memory_analysis()


Code: TypeAlias = Compiled | _Loaded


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
    def for_replicates(
        cls, function: Callable[..., Output], *static: Hashable, hardware: Hardware, aim: Aim = "replicates"
    ) -> Kernel[Output]:
        return cls(
            function,
            static,
            devices=hardware.devices,
            parallel=hardware.parallel,
            aim=aim,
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

    def on_host(self, *arguments: object, smaller: str = SMALLER_ANALYSIS) -> Output:
        """Its result, as NumPy arrays. `smaller` says how to ask for less, if it does not fit."""
        with explained_exhaustion(smaller):
            return fetched(self(*arguments))

    def compiled(
        self, *arguments: object, meanwhile: Callable[[Output], object] | None = None
    ) -> Callable[..., Output]:
        """The code for arguments of these shapes. Call that code inside `precision`.

        If it must be compiled, `meanwhile` gets the shapes of its results on another thread, for what comes next.
        """
        build = partial(self._build, arguments, meanwhile=meanwhile)
        return cast(Callable[..., Output], KEPT.get(self._key(arguments), build))

    def is_compiled(self, *arguments: object) -> bool:
        return self._key(arguments) in KEPT

    def working_bytes(self, *arguments: object) -> int:
        """On each device, by the compiler's own count, or 0 if it has none. Nothing is run."""
        counted = cast(Code, self.compiled(*arguments)).memory_analysis()
        return sum(getattr(counted, f"{part}_size_in_bytes", 0) for part in ("temp", "output"))

    def _key(self, arguments: tuple[object, ...]) -> Hashable:
        return self, Shapes.of(*arguments), edition()

    def traced(self, *arguments: object) -> Traced:
        """The program for arguments of these shapes. Lower it inside `precision`."""

        # JAX's own caches last as long as the function that was jitted. This one is new each time and nothing keeps
        # it, so the code is freed as soon as the budget drops it.
        def bound(*arrays: object) -> Output:
            with chosen(self.parallel, often=self.aim == "replicates"):
                return self.function(*self.static, *arrays)

        bound.__name__ = self.function.__name__  # for logs and profiles
        whole, split = PartitionSpec(), PartitionSpec("replicates")
        function = bound
        if len(self.devices) > 1:
            in_specs = (*[whole] * (len(arguments) - 1), split)
            function = jax.shard_map(bound, mesh=self._mesh, in_specs=in_specs, out_specs=split, check_vma=False)
        with precision():
            return jax.jit(function).trace(*Shapes.of(*arguments).stand_ins(self.place))

    def signature(self, *arguments: object) -> Signature | None:
        """None but in the command's own process. Call it inside `precision`."""
        shapes = Shapes.of(*arguments)
        return Signature.of((self.function, self.static, len(self.devices), self.parallel, self.aim, shapes))

    def _lowered(self, arguments: tuple[object, ...]) -> tuple[Lowered, Traced]:
        with _collector_paused():
            traced = self.traced(*arguments)
            return traced.lower(), traced

    def _build(
        self,
        arguments: tuple[object, ...],
        *,
        meanwhile: Callable[[Output], object] | None = None,
        trusts_the_disk: bool = True,
    ) -> Code:
        with COMPILING.waiting("Compiling...", self.quiet), precision():
            options = options_for(self.aim, self.devices[0].platform)
            # A user's function may close over their data, so its code never reaches the disk.
            shelf = None if holds_frozen(self.static) else disk.Shelf.of(options, self.devices)

            def afresh(lowered: Lowered) -> Compiled:
                with ThreadPoolExecutor(1, "prmsmat-compiler") as pool:
                    if meanwhile is not None:  # an error in it comes again when that code is needed
                        pool.submit(meanwhile, lowered.out_info)
                    return compile_with(lowered, options)

            if shelf is None:
                return afresh(self._lowered(arguments)[0])

            def from_the_disk(program: disk.Program | None) -> Code | None:
                code = shelf.load(program, arguments) if program and trusts_the_disk else None
                return code and _Loaded(code, afresh=partial(self._build, trusts_the_disk=False))

            signature = self.signature(*arguments)
            if signature and (code := from_the_disk(shelf.program_of(signature))):
                return code
            lowered, traced = self._lowered(arguments)
            program = disk.Program(hash=program_hash(traced, lowered), results=lowered.out_tree)
            if signature and signature.still_holds:
                shelf.point(signature, program)
            if code := from_the_disk(program):
                return code
            shelf.save(program, compiled := afresh(lowered))
            return compiled
