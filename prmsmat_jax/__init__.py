"""Does a treatment change how often an event recurs, apart from its effect on survival? PR-MSMaT on JAX."""

from .analyses.bootstrap import bootstrap
from .analyses.joint import joint_test
from .analyses.matching import match
from .analyses.means import separable_effects, separable_means
from .analyses.rivals import compare, ghosh_lin, nelson_aalen, while_alive
from .analyses.score_test import prmsmat
from .analyses.sensitivity import sensitivity
from .analyses.weighting import propensity_weights
from .analyses.workup import analyze
from .base.errors import DataError, DataWarning
from .base.version import __version__
from .core.panel import Panel
from .core.stages import fit_death_model, kaplan_meier, mean_increments, score, score_integrals, weight_product
from .data.cohort import Cohort
from .reading.cohort import read_cohort
from .report.page import write_report
from .simulation.calibration import calibrate
from .simulation.demo import demo_cohort
from .simulation.design import PRESETS, Design
from .simulation.design_file import read_designs
from .simulation.generator import simulate
from .simulation.paper import loss_curves, reproduce
from .simulation.planning import power, sample_size
from .simulation.study import run_study
from .simulation.truth import true_values

__all__ = [
    "PRESETS",
    "Cohort",
    "DataError",
    "DataWarning",
    "Design",
    "Panel",
    "__version__",
    "analyze",
    "bootstrap",
    "calibrate",
    "compare",
    "demo_cohort",
    "fit_death_model",
    "ghosh_lin",
    "joint_test",
    "kaplan_meier",
    "loss_curves",
    "match",
    "mean_increments",
    "nelson_aalen",
    "power",
    "prmsmat",
    "propensity_weights",
    "read_cohort",
    "read_designs",
    "reproduce",
    "run_study",
    "sample_size",
    "score",
    "score_integrals",
    "sensitivity",
    "separable_effects",
    "separable_means",
    "simulate",
    "true_values",
    "weight_product",
    "while_alive",
    "write_report",
]
