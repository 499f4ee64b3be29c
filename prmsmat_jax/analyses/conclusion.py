"""Whether a test shows an effect, at its level or at a look's bound."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd

from ..inference.result import deciding_row
from ..inference.testing import Evidence
from .rivals import RivalResult
from .score_test import PrmsmatResult

Primary: TypeAlias = PrmsmatResult | RivalResult


def _evidence(row: pd.Series) -> Evidence:
    beta, se, z, df = (np.array([row.get(name, np.nan)], float) for name in ("beta", "se", "z", "df"))
    return Evidence(beta=beta, se=se, z=z, df=None if np.isnan(df) else df)


def look_table(primary: Primary) -> pd.DataFrame | None:
    """One row, if the cohort was cut or a bound was given. Its z is normal, even where the test's own is a t."""
    analysis = primary.analysis
    if not analysis.is_a_look:
        return None
    row = deciding_row(primary)
    bound, test = analysis.settings.bound, _evidence(row)
    toward = test.toward(primary.alternative)
    with np.errstate(divide="ignore"):
        columns = {"beta": test.beta, "se": test.se, "information": test.se**-2, "z": test.normal_z, "z_toward": toward}
    decision = {"bound": np.nan, "crosses": None} if bound is None else {"bound": bound, "crosses": toward >= bound}
    keys = {"as_of": analysis.cohort.cut_at, "method": analysis.methods[0].name, "tau": row.tau}
    return pd.DataFrame({**keys, **columns, "p_nominal": row.p_value, **decision})


def is_shown(result: Primary) -> bool:
    """Whether the test rejects: by the bound if there is one, and else at alpha."""
    settings, row = result.analysis.settings, deciding_row(result)
    if settings.bound is None:
        return bool(row.p_value < settings.alpha)
    return bool(_evidence(row).toward(result.alternative)[0] >= settings.bound)


def bears_out(check: Primary, primary: Primary) -> bool:
    """Whether it rejects too, and in the same direction."""
    return is_shown(check) and deciding_row(check).z * deciding_row(primary).z > 0
