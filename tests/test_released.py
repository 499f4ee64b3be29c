"""A program written against an earlier release gives the tables that it gave then. New columns go last.

Each has been given the upgrade steps of the changelog, and nothing else.
"""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from . import released_0_2, released_0_3, released_0_4
from .released import PARTS, SMALL, TAU
from .support import as_released, close, same_tables

DATA = Path(__file__).parent / "data"
STORED = json.loads((DATA / "released-0.1.0.json").read_text())
OF_0_3_0 = DATA / "released-0.3.0"
OF_0_4_0 = DATA / "released-0.4.0"
pytestmark = pytest.mark.usefixtures("without_the_tie_factor")


def assert_kept(tables, stored):
    """Each stored column by its name. Their order may change."""
    for name, columns in stored.items():
        table = tables[name]
        by_name = {str(column): column for column in table.columns}
        for column, expected in columns.items():
            found = [None if pd.isna(value) else value for value in table[by_name[column]].tolist()]
            if any(isinstance(value, float) for value in expected):
                np.testing.assert_allclose(
                    np.array(found, float), np.array(expected, float), 1e-6, 1e-9, err_msg=column
                )
            else:
                assert found == expected, (name, column)


def assert_json_kept(text, path, changed=()):
    stored, found = json.loads(path.read_text()), json.loads(text)
    assert found["format_version"] == stored["format_version"]
    names = [name for name, value in stored.items() if isinstance(value, list) and name != "notes"]
    names = [name for name in names if name not in ("jackknife", *changed)]  # it no longer stands beside another
    assert len(names) > 1
    columns = {name: {key: [row[key] for row in stored[name]] for key in stored[name][0]} for name in names}
    assert_kept({name: pd.DataFrame(found[name]) for name in names}, columns)


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_the_tables_of_release_0_1_0(part):
    assert_kept(dict(PARTS[part]()), STORED[part])


@pytest.mark.parametrize("part", released_0_2.PARTS)
@pytest.mark.slow
def test_the_tables_of_release_0_2_0(part):
    stored = json.loads((DATA / "released-0.2.0" / "tables.json").read_text())
    assert_kept(dict(released_0_2.PARTS[part]()), stored[part])


def test_the_json_output_of_release_0_2_0(command, rows):
    rows.to_csv("trial.csv", index=False)
    assert_json_kept(command(released_0_2.ANALYZE)[0], DATA / "released-0.2.0" / "analyze.json")


def test_the_design_file_of_release_0_2_0():
    rates = dict(event_rate=(3, 1), death_rate=(1, 2), death_change_times=(0.25,))
    written = pm.Design(
        n=300, intervals=40, accrual=0.5, frailty_variance=1, shared_frailty=True, name="pilot", **rates
    )
    assert pm.read_designs(DATA / "released-0.2.0" / "design.toml") == [written]


def test_a_bootstrap_and_a_study(cohort):
    close(pm.bootstrap(cohort, TAU, 0, 50).var_bootstrap, STORED["analyses"]["bootstrap"]["var_bootstrap"])
    close(pm.run_study(SMALL, 6).trials["var_influence"], STORED["studies"]["resampled"]["var_influence"])


def test_the_jackknife_of_periods_resumes_from_release_0_2_0(cohort, tmp_path, monkeypatch):
    expected = pm.periods(cohort, 15, variance="jackknife")
    shutil.copytree(DATA / "released-0.2.0" / "periods-checkpoint", tmp_path / "old")
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    close(pm.periods(cohort, 15, variance="jackknife", checkpoint=tmp_path / "old").se, expected.se)


RELEASES = {"0.3.0": released_0_3, "0.4.0": released_0_4}


@pytest.mark.slow
@pytest.mark.parametrize(("release", "part"), [(one, part) for one, own in RELEASES.items() for part in own.PARTS])
def test_the_tables_of_a_later_release(release, part):
    stored = json.loads((DATA / f"released-{release}" / "tables.json").read_text())
    stored[part].pop("pairs in subgroups", None)  # a win ratio with a margin under 1, which is now refused
    assert_kept(dict(RELEASES[release].PARTS[part]()), stored[part])


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), [(one, name) for one, own in RELEASES.items() for name in own.COMMANDS])
def test_the_json_output_of_a_later_release(command, rows, release, name):
    rows.to_csv("trial.csv", index=False)
    shutil.copy(OF_0_3_0 / "scenario.toml", ".")
    printed, _ = command(RELEASES[release].COMMANDS[name], "--format json")
    now_by_cox = ["mortality"] * ("--stratify-by" in RELEASES[release].COMMANDS[name])
    assert_json_kept(printed, DATA / f"released-{release}" / f"{name}.json", changed=now_by_cox)


def test_the_scenario_file_of_release_0_3_0():
    assert pm.read_designs(OF_0_3_0 / "scenario.toml") == [released_0_3.SCENARIO]


def resumed_and_fresh(runs, recorded, tmp_path, monkeypatch):
    shutil.copytree(recorded, tmp_path / "old")
    fresh = list(runs(tmp_path / "new"))
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    return zip(runs(tmp_path / "old"), fresh, strict=True)


@pytest.mark.slow
def test_every_kind_of_checkpoint_of_release_0_3_0_resumes(tmp_path, monkeypatch):
    for stored, fresh in resumed_and_fresh(released_0_3.checkpoints, OF_0_3_0 / "checkpoints", tmp_path, monkeypatch):
        same_tables(as_released(stored), as_released(fresh), 1e-7)


@pytest.mark.slow
def test_a_calibration_of_release_0_3_0_is_extended_and_says_what_it_lacks(tmp_path):
    shutil.copytree(OF_0_3_0 / "checkpoints" / "calibration", tmp_path / "old")
    options = {"jackknife": True, "permutation": 19}
    fresh = pm.calibrate(released_0_3.PLAIN, 6, 19, **options).trials
    with pytest.warns(pm.DataWarning, match="without `se_bootstrap` and `var_robust`"):
        extended = pm.calibrate(released_0_3.PLAIN, 6, 19, checkpoint=tmp_path / "old", **options).trials
    same_tables(as_released(extended), as_released(fresh), 1e-7)
    assert extended["se_bootstrap"][:3].isna().all()
    same_tables(extended[3:], fresh[3:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runs", "folder"),
    [(released_0_4.checkpoints, "checkpoints"), (released_0_4.own_checkpoints, f"checkpoints-jax-{jax.__version__}")],
)
def test_the_checkpoints_of_release_0_4_0_resume(runs, folder, tmp_path, monkeypatch):
    if not (OF_0_4_0 / folder).is_dir():
        pytest.skip("a fingerprint depends on the version of JAX, and none is recorded for this one")
    for stored, fresh in resumed_and_fresh(runs, OF_0_4_0 / folder, tmp_path, monkeypatch):
        same_tables(stored, fresh, 1e-7)
