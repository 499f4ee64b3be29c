"""Does a treatment change how often an event recurs, apart from its effect on survival? PR-MSMaT on JAX."""

import importlib
from typing import TYPE_CHECKING

from .base import source as _source  # noqa: F401  It notes the files as they are now, before any other is read.
from .base.version import __version__ as __version__

if TYPE_CHECKING:
    from .analyses.rivals import RivalFunction as _RivalFunction
    from .api import *  # noqa: F403

    # For editors, which cannot see the functions that are made from the tests' records.
    ghosh_lin: _RivalFunction
    nelson_aalen: _RivalFunction
    while_alive: _RivalFunction
    area_under_mean: _RivalFunction
    mortality: _RivalFunction
    lwyy: _RivalFunction
    negative_binomial: _RivalFunction
    first_event: _RivalFunction
    win_ratio: _RivalFunction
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
