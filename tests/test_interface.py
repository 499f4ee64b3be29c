"""What an editor, `help` and a type checker see."""

import inspect
import pickle
import re
import subprocess
import sys

import pytest

import prmsmat_jax as pm
from prmsmat_jax.inference import keywords

from .support import ROOT, python

FUNCTIONS = [name for name in pm.__all__ if inspect.isfunction(getattr(pm, name))]
PROGRAM = """
import jax
import prmsmat_jax as pm

def direct(curves: pm.Curves) -> jax.Array:
    return curves.integral(curves.increments(1, 0) - curves.increments(0, 0))

cohort = pm.read_cohort("trial.csv", covariates=["age"], where={"SAFFL": "Y"})
result: pm.PrmsmatResult = pm.prmsmat(pm.match(cohort), [1, 2], death_model="cox", weight_bounds=(0, 10))
pm.bootstrap(cohort, 2, method=direct, checkpoint="saved").intervals(bca=True)
pm.run_study(pm.Design(n=200).grid(event_effect=[0, -0.5]), methods=["bracket", direct], variance="jackknife")
pm.prmsmat(cohort, weight_bound=(0, 10))  # wrong
pm.bootstrap(cohort, death_model="cocks")  # wrong
pm.Design().replace(event_rates=2)  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_finds_exactly_the_misspelt_options(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "program.py"], cwd=ROOT, capture_output=True, text=True
    )
    wrong = [str(number) for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")]
    assert re.findall(r":(\d+): error", done.stdout) == wrong, done.stdout


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_describes_every_argument_and_none_is_any(name):
    function, names = getattr(pm, name), []
    for parameter in inspect.signature(function).parameters.values():
        assert "Any" not in parameter.annotation
        if parameter.annotation.startswith("Unpack[") and parameter.name == "options":
            names += getattr(keywords, parameter.annotation[7:-1]).__annotations__
        else:
            names.append(parameter.name)
    if function.__module__.endswith("stages"):  # their module describes the arguments that they share
        return
    described = " ".join(re.findall(r"^\s*([\w*, ]+) : ", function.__doc__, re.M))
    assert [name for name in names if not re.search(rf"\b{name}\b", described)] == []


def test_the_names_are_there_before_the_library_is_loaded():
    assert "prmsmat" in python("import prmsmat_jax as pm; print(*dir(pm))").split()
    assert python("from prmsmat_jax import *; print(Design(n=50).n)") == "50\n"
    with pytest.raises(AttributeError, match="prmsmatt"):
        pm.prmsmatt  # noqa: B018


@pytest.mark.slow
def test_a_result_that_was_pickled_plots_in_a_new_process(cohort, tmp_path):
    (path := tmp_path / "result").write_bytes(pickle.dumps(pm.prmsmat(cohort, 15)))
    assert python(f"import pickle; print(type(pickle.load(open({str(path)!r}, 'rb')).plot()).__name__)") == "Axes\n"


def test_completion_lists_a_result_s_columns(cohort):
    assert {"rate_ratio", "z_martingale", "influence"} <= set(dir(pm.prmsmat(cohort, 15)))
