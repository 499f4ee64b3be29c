"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
from pathlib import Path

from ..base.errors import DataError

PARTIAL_SUFFIX = ".partial"


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the target, flush to disk, then rename. A file that is replaced keeps its permissions."""
    path = os.path.expanduser(path)
    target = Path(os.path.realpath(path))
    if Path(path).exists() and not Path(path).is_file():
        raise DataError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        try:
            mode = target.stat().st_mode & 0o777 if target.exists() else None
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode or 0o666)) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if mode is not None:
                with contextlib.suppress(OSError):  # some network and removable drives have no permissions
                    partial.chmod(mode)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror}. Check the folder, its permissions and free space."
        ) from None
