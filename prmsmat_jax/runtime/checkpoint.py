"""A folder of finished chunks. docs/scaling.md describes the format."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from pathlib import Path

import numpy as np

from ..base.errors import DataError, warn
from ..base.version import __version__
from .atomic import PARTIAL_SUFFIX, write_atomically

FORMAT = "prmsmat-jax checkpoint"
VERSION = 1
MANIFEST = "manifest.json"
_FIRST_RELEASE = "0.1.0"  # it did not record itself
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory|\.ipynb_checkpoints|\.gitkeep", re.I)

Arrays = dict[str, np.ndarray]
Identity = Mapping[str, object]
Advice = Callable[[Identity, Identity], str | None]  # from the stored identity and the call's, how to resume the folder


def digest(*parts: object) -> str:
    """A hash of arrays and JSON values that does not depend on integer width or byte order."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(repr(part.shape).encode())
            state.update(np.ascontiguousarray(part, "<f8" if part.dtype.kind == "f" else "<i8").tobytes())
        else:
            state.update(json.dumps(part, sort_keys=True).encode())
    return state.hexdigest()


def _as_json(identity: Mapping[str, object], fingerprint: Callable[[object], str]) -> dict[str, object]:
    return json.loads(json.dumps(identity, default=fingerprint))


class Checkpoint:
    """Opens the folder for the run that `identity` describes, or refuses it and leaves it as it is."""

    def __init__(self, folder: str | os.PathLike[str], identity: Identity, advice: Advice) -> None:
        """A user's function stands in the identity as its `Frozen`, and is stored as its fingerprint."""
        self.folder = Path(folder).expanduser()
        self.identity = _as_json(identity, attrgetter("fingerprint"))
        self.may_be_stale = False  # whether release 0.2.0 began it for a user's function
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            present = [path.name for path in self.folder.iterdir() if not path.name.endswith(PARTIAL_SUFFIX)]
        except OSError as error:
            raise DataError(
                f"Cannot use {folder} as a checkpoint folder: {error.strerror}. Change `checkpoint=`."
            ) from None
        if MANIFEST in present:
            self._verify(identity, advice)
        elif not all(map(_LITTER.fullmatch, present)):
            self.refuse("holds other files and is not a checkpoint")
        else:
            manifest = {"format": FORMAT, "version": VERSION, "prmsmat_jax": __version__, "identity": self.identity}
            write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=2).encode())

    def refuse(self, reason: str, mend: str | None = None) -> None:
        another = "Give `checkpoint=` a new folder." if mend is None else f"{mend}, or give `checkpoint=` a new folder."
        raise DataError(f"The folder {self.folder} {reason}. It is left as it is. {another}")

    def _verify(self, identity: Identity, advice: Advice) -> None:
        try:
            manifest = json.loads((self.folder / MANIFEST).read_bytes())
            kind = manifest["format"]
            version = manifest["version"]
            stored = dict(manifest["identity"])
        except OSError as error:
            raise DataError(
                f"Cannot read {self.folder / MANIFEST}: {error.strerror}. Nothing is changed; try again."
            ) from None
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != FORMAT:
            self.refuse(f"has a {MANIFEST} that is damaged or is not a checkpoint's")
        if version != VERSION:
            self.refuse(f"is a checkpoint of format version {version}, which needs a later release of prmsmat-jax")
        release = manifest.get("prmsmat_jax", _FIRST_RELEASE)
        if release == "0.2.0":
            as_then = _as_json(identity, attrgetter("fingerprint_in_0_2_0"))
            self.may_be_stale, self.identity = as_then != self.identity, as_then
        if differing := [key for key in {**stored, **self.identity} if stored.get(key) != self.identity.get(key)]:
            reason = f"is the checkpoint of another run, which differs in: {', '.join(differing)}"
            self.refuse(reason, advice(stored, self.identity))
        if release != __version__:
            warn(f"The checkpoint {self.folder} was begun by prmsmat-jax {release}; {__version__} resumes it.")

    def _stamp(self, part: str, start: int, stop: int) -> str:
        return digest(self.identity, part, start, stop)

    def save(self, part: str, start: int, stop: int, arrays: Arrays) -> None:
        content = io.BytesIO()
        entries = {**arrays, "_stamp": np.array(self._stamp(part, start, stop)), "_names": np.array(list(arrays))}
        np.savez(content, allow_pickle=False, **entries)
        write_atomically(self.folder / f"{part}-{start:010d}-{stop:010d}.npz", content.getvalue())

    def _chunks(self, part: str) -> Iterator[tuple[Path, int, int]]:
        """Each file of one part, with its first replicate and the one after its last."""
        for path in sorted(self.folder.iterdir()):
            if match := re.fullmatch(rf"{re.escape(part)}-(\d{{10}})-(\d{{10}})\.npz", path.name):
                yield path, int(match[1]), int(match[2])

    def holds(self, part: str) -> bool:
        return any(self._chunks(part))

    def load(self, part: str, total: int) -> Iterator[tuple[int, int, Arrays]]:
        """The sound chunks of one part that start before `total`. Any other gets a warning, and is never deleted."""
        for path, start, stop in self._chunks(part):
            if start >= total:
                continue
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    arrays = {str(name): stored[name] for name in stored["_names"]}
                    sound = stored.zip.testzip() is None and str(stored["_stamp"]) == self._stamp(part, start, stop)
            except (OSError, MemoryError) as error:
                if getattr(error, "errno", None) != errno.EINVAL:  # that is a seek to a damaged offset
                    warn(f"The checkpoint chunk {path} could not be read ({error}); its replicates are computed again.")
                    continue
                sound = False
            except Exception:  # damage can surface as almost any error of zipfile or NumPy
                sound = False
            if sound:
                yield start, stop, arrays
            else:
                warn(f"The checkpoint chunk {path} is damaged; its replicates are computed again.")
                with contextlib.suppress(OSError):
                    path.replace(path.with_name(f".{path.name}.damaged"))
