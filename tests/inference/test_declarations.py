"""An option is declared once, and all else follows from that."""

import json
import re
from dataclasses import dataclass, fields

import pytest

import prmsmat_jax as pm
from prmsmat_jax.base import options
from prmsmat_jax.base.declaration import OneOf, declared
from prmsmat_jax.cli.parser import build_parser, flags
from prmsmat_jax.inference import keywords, settings

from ..support import same_tables

SMALL = pm.Design(n=200, intervals=50)


def help_of(command):
    (commands,) = build_parser()._subparsers._group_actions
    return " ".join(commands.choices[command].format_help().split())


@pytest.fixture
def with_a_new_option(monkeypatch):
    """Call it to declare one more field of the model, as a later release would."""

    def declare():
        @dataclass(frozen=True)
        class Model(options.Model):
            ties: str = declared(
                "breslow",
                help="for ties.",
                check=OneOf(("breslow", "efron")),
                flag={},
                is_identity=True,
                must_apply=True,
            )

        monkeypatch.setattr(settings, "Model", Model)
        monkeypatch.setattr(flags, "Model", Model)
        monkeypatch.setitem(options.SHARED, "ties", Model.options()["ties"])
        monkeypatch.setitem(options.OPTIONS, "ties", Model.options()["ties"])

    return declare


@pytest.mark.parametrize("kind", ["bootstrap", "study"])
def test_a_new_option_keeps_old_checkpoints_at_its_default_and_refuses_them_otherwise(
    kind, cohort, tmp_path, with_a_new_option
):
    def run(**given):
        if kind == "study":
            return pm.run_study(SMALL, 6, checkpoint=tmp_path, **given)
        return pm.bootstrap(cohort, 15, replicates=20, checkpoint=tmp_path, **given)

    before = run()
    assert "censoring" not in json.loads((tmp_path / "manifest.json").read_text())["identity"]
    with_a_new_option()
    same_tables(run(), before)
    same_tables(run(ties="breslow"), before)
    with pytest.raises(pm.DataError, match=r"another run, which differs in: ties\."):
        run(ties="efron")


def test_a_new_option_is_checked_and_has_its_flag(cohort, with_a_new_option):
    with_a_new_option()
    with pytest.raises(pm.DataError, match="`ties=` must be one of 'breslow', 'efron'"):
        pm.lwyy(cohort, ties="exact")
    for command in ("analyze", "study", "calibrate", "plan"):
        assert "--ties {breslow,efron} for ties. Default breslow." in help_of(command)


def test_editors_see_the_declared_types():
    holders = (options.Model, options.Drawing, options.Placement, options.Execution)
    types = {item.name: item.type for holder in holders for item in fields(holder) if item.name != "n"}
    assert {name: hint.__forward_arg__ for name, hint in keywords.StudyOptions.__annotations__.items()} == types


def test_the_flags_of_a_design_give_its_defaults():
    stated = dict(re.findall(r"--([\w-]+) (?:(?!--).)*?default (-?[\d.]+)", help_of("design").partition("fitting")[0]))
    assert len(stated) == 14
    assert {name: float(value) for name, value in stated.items()} == {
        name: getattr(pm.Design(), name.replace("-", "_")) for name in stated
    }


IDLE = {
    "another function's": (lambda cohort, **given: pm.periods(cohort, 15, **given), {"seed": 3}),
    "a study's": (lambda cohort, **given: pm.prmsmat(cohort, 15, **given), {"trim": 0.1}),
    "a cohort's": (lambda cohort, **given: pm.run_study(SMALL, 6, **given), {"layout": "dense"}),
}


@pytest.mark.parametrize(("call", "given"), IDLE.values(), ids=IDLE)
def test_an_option_that_does_not_apply_is_a_warning_and_a_note(call, given, cohort):
    (name,) = given
    with pytest.warns(pm.DataWarning, match=f"`{name}=` does not apply here: "):
        result = call(cohort, **given)
    assert f"Note: `{name}=` does not apply here" in result.summary()
    same_tables(result, call(cohort))


def test_a_misspelt_option_is_an_error(cohort):
    with pytest.raises(TypeError, match="Unexpected argument 'censorng'"):
        pm.lwyy(cohort, censorng="history")


def test_method_and_methods_stand_for_each_other(cohort):
    expected = pm.bootstrap(cohort, 15, replicates=20, method="lwyy")
    for given in ({"methods": "lwyy"}, {"methods": ["lwyy"]}, {"method": ["lwyy"]}):
        same_tables(pm.bootstrap(cohort, 15, replicates=20, **given), expected)
    same_tables(pm.compare(cohort, 15, method="lwyy"), pm.compare(cohort, 15, methods=["lwyy"]))
    assert pm.joint_test(cohort, 15, methods="lwyy").method == "lwyy"
    assert set(pm.run_study(SMALL, 6, method="lwyy").method) == {"lwyy"}
    with pytest.raises(pm.DataError, match="one method, not 2"):
        pm.permutation(cohort, 15, methods=["lwyy", "win_ratio"])
    with pytest.raises(pm.DataError, match="another name"):
        pm.calibrate(SMALL, method="lwyy", methods="win_ratio")
