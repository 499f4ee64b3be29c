"""A test is one record, and the other rooms name none."""

import ast
import dataclasses
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import MISSING

import jax
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.analyses.rivals import function_of
from prmsmat_jax.base.options import OPTIONS
from prmsmat_jax.core.evaluation import evaluate
from prmsmat_jax.core.pipeline import Recipe
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.problems import problem_of_cohort
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.methods import METHODS
from prmsmat_jax.methods.catalogue import BUILT_IN
from prmsmat_jax.methods.record import Record

from ..support import ROOT, close

PACKAGE = ROOT / "prmsmat_jax"
OPTION = (
    "bonus: float = declared(0.0, help='a new one.', check=option_checks.number, flag={'type': float}, "
    "is_identity=True, must_apply=True, if_not_taken='it is for {takers}')"
)
PROGRAM = """
import contextlib, io, json, pickle, sys, warnings
from prmsmat_jax.cli import main

with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
    main(["study", "--help"])
found = {"flags": printed.getvalue(), "loaded_jax": "jax" in sys.modules}

import prmsmat_jax as pm
from prmsmat_jax.wording.methods import methods

warnings.simplefilter("ignore")
cohort = pickle.load(sys.stdin.buffer)
workup = pm.analyze(cohort, 15, 0, methods="copy", bonus=2)
study = pm.run_study(pm.Design(n=200, intervals=50, event_ratio=0.6), 6, methods="copy", alternative="less", bonus=2)
found |= {
    "package": pm.__file__,
    "help": [pm.copy.__doc__, pm.analyze.__doc__, pm.bootstrap.__doc__, pm.run_study.__doc__],
    "alone": pm.copy(cohort, 15, bonus=2).beta,
    "analyze": workup.tables()["copy"].loc[0, ["beta", "se"]].tolist(),
    "methods": " ".join(methods(workup)),
    "bootstrap": pm.bootstrap(cohort, 15, replicates=20, method="copy").replicates["beta"].tolist(),
    "study": [study.true_beta, *study.trials["beta"]],
    "true_values": list(pm.true_values(pm.Design(intervals=50))),
}
print(json.dumps(found))
"""


def changed(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))


def test_a_new_test_is_one_file_and_two_lines_and_a_new_option_one_more(cohort, tmp_path):
    """It follows both recipes of docs/architecture.md, in a copy of the package. Its option is a death's weight."""
    package = shutil.copytree(PACKAGE, tmp_path / "prmsmat_jax")
    record = shutil.copy(package / "methods" / "lwyy.py", package / "methods" / "copy.py")
    changed(record, 'name="lwyy"', 'name="copy"')
    changed(record, 'title="LWYY"', 'title="Copy"')
    changed(record, 'citation="the ', 'citation="a copy of the ')
    changed(record, '"death_weight", "gaps")', '"death_weight", "gaps", "bonus")')
    changed(record, "curves.death_weight * curves.deaths(a)", 'curves.numbers["bonus"] * curves.deaths(a)')
    changed(record, "expected.death_weight *", 'expected.numbers["bonus"] *')
    changed(package / "base" / "options.py", "    endpoint: Label", f"    {OPTION}\n    endpoint: Label")
    changed(package / "methods" / "__init__.py", '    "lwyy",\n', '    "lwyy",\n    "copy",\n')
    changed(package / "__init__.py", "    lwyy: ", "    copy: _RivalFunction\n    lwyy: ")
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], input=pickle.dumps(cohort), capture_output=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr.decode()
    found = json.loads(done.stdout)

    assert os.path.samefile(found["package"], package / "__init__.py")
    assert re.search(r"lwyy,\s+copy", found["flags"])
    assert not found["loaded_jax"]
    own, *others = found["help"]
    assert own.startswith("The proportional rates model")
    assert all("'copy'" in text for text in others)
    assert "also compared by a copy of the proportional rates model" in found["methods"]
    assert "bonus = 2" in found["methods"] and "--bonus" in found["flags"]
    assert "beta_copy" in found["true_values"]
    lwyy = pm.lwyy(cohort, 15, death_weight=2)
    close([found["alone"], *found["analyze"]], [lwyy.beta, lwyy.beta, lwyy.se])
    close(found["bootstrap"], pm.bootstrap(cohort, 15, replicates=20, method="lwyy").replicates["beta"])
    study = pm.run_study(
        pm.Design(n=200, intervals=50, event_ratio=0.6), 6, methods="lwyy", alternative="less", death_weight=2
    )
    close(found["study"], [study.true_beta, *study.trials["beta"]])


def test_no_field_can_be_left_out():
    assert {(field.default, field.default_factory) for field in dataclasses.fields(Record)} == {(MISSING, MISSING)}


def test_a_record_reads_only_what_is_public_of_the_curves(cohort):
    paths = [*(PACKAGE / "methods").glob("*.py"), PACKAGE / "core" / "statistics.py"]
    assert not [path.name for path in paths if "curves._" in path.read_text()]
    with pytest.raises(pm.DataError, match=r"`curves\.weights`, which only a built-in test has"):
        pm.estimate(cohort, lambda curves: curves.weights.sum(), 15)


def test_each_record_is_listed_and_has_its_function():
    files = {path.stem for path in (PACKAGE / "methods").glob("*.py") if "\nRECORD = " in path.read_text()}
    assert files == set(METHODS) == {record.name for record in BUILT_IN.values()}
    for_editors = re.findall(r"(\w+): _RivalFunction", (PACKAGE / "__init__.py").read_text())
    assert {"prmsmat", *for_editors} == set(METHODS)
    assert all(pickle.loads(pickle.dumps(getattr(pm, name))) is getattr(pm, name) for name in METHODS)
    only_for_some = {name for name, option in OPTIONS.items() if option.if_not_taken}
    assert {name for record in BUILT_IN.values() for name in record.options} == only_for_some


def test_a_record_with_a_death_model_is_refused():
    with pytest.raises(TypeError, match="statistic of your own"):
        function_of(dataclasses.replace(BUILT_IN["lwyy"], options=("endpoint", "a_d")))


@pytest.mark.parametrize("name", METHODS)
def test_only_a_record_with_a_death_model_gives_an_arm_the_other_s_mortality(name, cohort, monkeypatch, x64):
    """Any other would be computed with no weights W, and no error."""
    pathways, usual = set(), pm.Curves._per_event
    monkeypatch.setattr(pm.Curves, "_per_event", lambda curves, *arms: pathways.add(arms) or usual(curves, *arms))
    analysis = Analysis.of(cohort, 15, Settings()).with_methods(name)
    problem = problem_of_cohort(analysis, analysis.methods, generous=True)
    recipe, counts = Recipe(wanted=analysis.methods, death_model="marginal"), np.ones((len(problem.subjects.arm), 1))
    jax.eval_shape(lambda problem: list(evaluate(problem, counts, recipe)[0].values()), problem)
    assert any(a_y != a_d for a_y, a_d in pathways) == ("death_model" in BUILT_IN[name].options)


def texts_in_code(path):
    """Its strings, but for the docstrings."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    return [
        node.value
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings
    ]


def test_the_other_rooms_name_no_rival():
    rival = re.compile(
        r"lwyy|negative.binomial(?!'s (dispersion|k))|first.event|win.ratio|ghosh|nelson|while.alive|area.under", re.I
    )
    paths = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "methods"]
    naming = {path.name for path in paths if any(map(rival.search, texts_in_code(path)))}
    assert naming == {"paper.py", "studies.py", "study_figures.py"}  # the paper's experiments, on the while-alive test
