"""The cohort that the flags for reading and adjusting give."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from ..analyses.matching import match
from ..analyses.propensity import propensity_weights
from ..base.errors import DataError
from ..inference.analysis import Data
from ..reading.cohort import read_cohort
from .parser.flags import gathered


def input_files(arguments: argparse.Namespace, path: str | None) -> list[str]:
    return [name for name in (path, gathered(arguments, "read").get("events")) if name]


def load(arguments: argparse.Namespace, path: str, further: Sequence[str] = ()) -> tuple[Data, list[str] | None]:
    """The cohort, cut at a date and matched or weighted as was asked, and any that --covariates names.

    The `further` columns are read as covariates too.
    """
    reading, adjust = gathered(arguments, "read"), gathered(arguments, "adjust")
    if "match" in adjust and "ipw" in adjust:
        raise DataError("--match and --ipw are two ways to do one thing. Choose one.")
    for option, needed in (("caliper", "match"), ("trim", "ipw")):
        if option in adjust and needed not in adjust:
            raise DataError(f"--{option} does nothing without --{needed}. Name the covariates there.")
    modelled = adjust.get("covariates")
    covariates = (modelled or []) + adjust.get("match", []) + adjust.get("ipw", []) + list(further)
    if unused := [name for name in reading.get("categorical", []) if name not in covariates]:
        raise DataError(
            f"--categorical {unused[0]} does nothing unless --covariates, --adjust-for, --stratify-by, --match, --ipw, "
            "--by, --strata or --baseline names it."
        )
    cohort = read_cohort(path, covariates=covariates, **reading)
    if "as_of" in adjust:
        cohort = cohort.as_of(adjust["as_of"])
    # With a cluster, --device names the workers' device.
    device = None if getattr(arguments, "scheduler", None) else gathered(arguments, "run").get("device")
    if "match" in adjust:
        caliper = adjust.get("caliper", 0.2)
        return match(cohort, adjust["match"], None if caliper == float("inf") else caliper, device=device), modelled
    if "ipw" in adjust:
        return propensity_weights(cohort, adjust["ipw"], adjust.get("trim", 0.0), device=device), modelled
    return cohort, modelled
