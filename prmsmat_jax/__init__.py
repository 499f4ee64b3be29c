"""Does a treatment change how often an event recurs, apart from its effect on survival? PR-MSMaT on JAX."""

import importlib
from typing import TYPE_CHECKING

from .base.version import __version__ as __version__

if TYPE_CHECKING:
    from .api import *  # noqa: F403
else:
    # The library is loaded when the first of its names is used, so that `prmsmat --help` need not wait for JAX.

    def _load() -> dict[str, object]:
        api = importlib.import_module(".api", __name__)
        globals().update({name: getattr(api, name) for name in api.__all__}, __all__=api.__all__)
        return globals()

    def __getattr__(name: str) -> object:
        if (name.startswith("_") and name != "__all__") or name not in _load():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(_load())
