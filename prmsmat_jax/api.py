"""The public interface. `prmsmat_jax` hands out these names."""

from .analyses.analyze import analyze
from .analyses.bands import Bands
from .analyses.bootstrap import BootstrapResult, bootstrap
from .analyses.bracket import BracketResult, bracket
from .analyses.comparison import Comparison, compare
from .analyses.estimate import EstimateResult, estimate
from .analyses.joint import JointResult, joint_test
from .analyses.leaving import LeavingCheck
from .analyses.matching import Matching, match
from .analyses.means import EffectsResult, MeansResult, separable_effects, separable_means
from .analyses.periods import PeriodsResult, periods
from .analyses.permutation import PermutationResult, permutation
from .analyses.propensity import Weighting, propensity_weights
from .analyses.rivals import RivalResult, function_of
from .analyses.score_test import PrmsmatResult, prmsmat
from .analyses.sensitivity import SensitivityResult, sensitivity
from .analyses.subgroups import SubgroupsResult, subgroups
from .analyses.workup import Workup
from .base.errors import DataError, DataWarning
from .base.version import __version__
from .core.curves import Curves
from .core.layouts.panel import Panel
from .core.stages import fit_death_model, kaplan_meier, mean_increments, score, score_integrals, weight_product
from .core.subjects import Subjects
from .data.cohort import Cohort
from .inference.result import Result
from .inference.spending import spending_bounds
from .methods.catalogue import BUILT_IN
from .reading.cohort import read_cohort
from .report.page import write_report
from .report.plan_page import write_plan
from .simulation.benchmark.benchmark import Benchmark, benchmark
from .simulation.designs.design import Design
from .simulation.designs.design_file import read_designs
from .simulation.designs.presets import PRESETS
from .simulation.designs.scenario import Scenario
from .simulation.designs.truth import true_values
from .simulation.looks.plan import Looks
from .simulation.planning.power import power, sample_size
from .simulation.planning.results import Plans, PowerResult, SampleSize
from .simulation.studies.calibrate import calibrate
from .simulation.studies.calibration import Calibration
from .simulation.studies.paper import LossCurves, loss_curves, reproduce
from .simulation.studies.run_study import run_study
from .simulation.studies.study import StudyResult, StudyWithLooks
from .simulation.trials.demo import demo_cohort
from .simulation.trials.sources import simulate
from .simulation.trials.sources.own.generator import Generator
from .simulation.trials.sources.own.times import Trial

__all__ = [
    "PRESETS",
    "Bands",
    "Benchmark",
    "BootstrapResult",
    "BracketResult",
    "Calibration",
    "Cohort",
    "Comparison",
    "Curves",
    "DataError",
    "DataWarning",
    "Design",
    "EffectsResult",
    "EstimateResult",
    "Generator",
    "JointResult",
    "LeavingCheck",
    "Looks",
    "LossCurves",
    "Matching",
    "MeansResult",
    "Panel",
    "PeriodsResult",
    "PermutationResult",
    "Plans",
    "PowerResult",
    "PrmsmatResult",
    "Result",
    "RivalResult",
    "SampleSize",
    "Scenario",
    "SensitivityResult",
    "StudyResult",
    "StudyWithLooks",
    "SubgroupsResult",
    "Subjects",
    "Trial",
    "Weighting",
    "Workup",
    "__version__",
    "analyze",
    "benchmark",
    "bootstrap",
    "bracket",
    "calibrate",
    "compare",
    "demo_cohort",
    "estimate",
    "fit_death_model",
    "joint_test",
    "kaplan_meier",
    "loss_curves",
    "match",
    "mean_increments",
    "periods",
    "permutation",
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
    "spending_bounds",
    "subgroups",
    "true_values",
    "weight_product",
    "write_plan",
    "write_report",
]

# Each other test's function is made from its record.
for _name, _record in BUILT_IN.items():
    if _name not in __all__:
        globals()[_name] = function_of(_record)
        __all__.append(_name)
