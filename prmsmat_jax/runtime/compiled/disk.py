"""The cache of compiled code on disk, which the library and the command share. JAX's own is not involved.

An entry is named by a hash of the program and of all else that decides its machine code, so it cannot be stale.
The command also leaves a pointer to each entry, named by its `Signature`, which its next process follows without
tracing anything. Whatever goes wrong here means only that the code is compiled afresh.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import platform
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple, cast

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from ..checkpoint import digest
from .compiler import Options
from .signature import Signature

VERSION = 1  # of an entry's format: a checksum, and then what JAX's `serialize` gives
MOST_BYTES = 500_000_000
OFF_SWITCH = "PRMSMAT_NO_CACHE"
# An entry or a pointer, or one that a killed process left half written. No other is deleted.
_OURS = re.compile(r"[0-9a-f]{64}\.(kernel|pointer)(\.\w+)?")
# The lines of /proc/cpuinfo that tell one kind of processor from another: on x86, on ARM, and on others.
_PROCESSOR = re.compile(
    r"^(?:vendor_id|cpu family|model|model name|flags|Features|CPU implementer|CPU part|cpu|isa|features)\s*:.*", re.M
)


def is_enabled() -> bool:
    return os.environ.get(OFF_SWITCH, "").lower() in ("", "0", "false", "no")


@contextlib.contextmanager
def switched_off() -> Iterator[None]:
    """For the whole process, within this block."""
    before = os.environ.get(OFF_SWITCH, "")
    os.environ[OFF_SWITCH] = "1"
    try:
        yield
    finally:
        os.environ[OFF_SWITCH] = before


def folder() -> Path:
    if chosen := os.environ.get("PRMSMAT_CACHE_DIR"):
        return Path(chosen).expanduser()
    of_jax = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    if of_jax and "://" not in of_jax:
        return Path(of_jax).expanduser() / "prmsmat-jax"
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "prmsmat-jax"


@cache
def processor() -> list[str]:
    """What code for this CPU depends on. Where the system does not list it, the machine's name stands in."""
    with contextlib.suppress(OSError):
        if lines := sorted(set(_PROCESSOR.findall(Path("/proc/cpuinfo").read_text()))):
            return [platform.machine(), *lines]
    return [platform.machine(), platform.processor(), platform.node()]


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _is_private(facts: os.stat_result) -> bool:
    """Whether nobody else can have written the file. Loading an entry runs its code."""
    return not hasattr(os, "getuid") or (facts.st_uid == _user() and not facts.st_mode & 0o022)


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so a sound file under another's name is not read."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        checksum, content = file.read(32), file.read()
        if not (_is_private(os.fstat(file.fileno())) and checksum == _checksum(path, content)):
            raise OSError(f"{path} cannot be trusted")
    with contextlib.suppress(OSError):
        os.utime(path)  # `trim` goes by this time
    return content


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    handle, partial = tempfile.mkstemp(prefix=f"{path.name}.", dir=path.parent)  # only we may read it
    try:
        with open(handle, "wb") as file:
            file.write(_checksum(path, content) + content)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)


class Program(NamedTuple):
    """All that is needed to find a program's code and to call it."""

    hash: str
    results: PyTreeDef


@dataclass(frozen=True)
class Shelf:
    """The part of the cache that is for these devices and options. What is asked for may or may not be there."""

    place: Path
    circumstances: str
    devices: Sequence[jax.Device]

    @classmethod
    def of(cls, options: Options, devices: Sequence[jax.Device]) -> Shelf | None:
        """None if the cache is switched off, or has no place."""
        if not is_enabled():
            return None
        with contextlib.suppress(Exception):
            settings = {name: str(value) for name, value in jax.config.values.items() if _reaches_the_compiler(name)}
            circumstances = {
                "format": VERSION,
                "user": _user(),
                "versions": [jax.__version__, jaxlib.__version__, platform.python_version(), platform.libc_ver()],
                "backend": [devices[0].platform, devices[0].client.platform_version],
                "devices": [[device.id, device.device_kind] for device in devices],
                "processor": processor(),
                "options": dict(options),
                "flags": os.environ.get("XLA_FLAGS", ""),
                "settings": settings,
            }
            return cls(place=folder(), circumstances=digest(circumstances), devices=devices)
        return None

    def _path(self, name: str, kind: str) -> Path:
        return self.place / f"{digest(name, self.circumstances)}.{kind}"

    def load(self, program: Program, arguments: tuple[object, ...]) -> Compiled | None:
        with contextlib.suppress(Exception):
            trees = jax.tree.structure((arguments, {})), program.results
            content = _read(self._path(program.hash, "kernel"))
            return deserialize_and_load(content, *trees, self.devices[0].client, self.devices)
        return None

    def save(self, program: Program, compiled: Compiled) -> None:
        with contextlib.suppress(Exception):
            _write(self._path(program.hash, "kernel"), serialize(compiled)[0])
            trim(self.place)

    def program_of(self, signature: Signature) -> Program | None:
        with contextlib.suppress(Exception):
            return cast(Program, signature.loads(_read(self._path(signature.hash, "pointer"))))
        return None

    def point(self, signature: Signature, program: Program) -> None:
        with contextlib.suppress(Exception):
            _write(self._path(signature.hash, "pointer"), signature.dumps(program))


def _reaches_the_compiler(setting: str) -> bool:
    """Whether one of JAX's settings acts after lowering, so that the program's text does not show it."""
    return any(word in setting for word in ("optimization", "fitting", "pgle", "shardy"))


def entries(place: Path) -> dict[Path, os.stat_result]:
    found = {}
    for path in place.glob("*"):
        if _OURS.fullmatch(path.name):
            with contextlib.suppress(OSError):  # another process may be trimming
                found[path] = path.stat()
    return found


def trim(place: Path) -> None:
    """Delete the entries that were used longest ago, until the rest are within the limit."""
    size = 0
    for path, facts in sorted(entries(place).items(), key=lambda entry: -entry[1].st_mtime):
        if (size := size + facts.st_size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
