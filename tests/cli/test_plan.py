import io
import json
from pathlib import Path

import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import close, same_tables

FLAGS = "plan --event-rate 1.4 --dispersion 0.5 --follow-up 1 --replicates 200"
SCENARIO = pm.Scenario(event_rate=1.4, event_ratio=0.7, dispersion=0.5, follow_up=1)


def test_the_flags_are_the_scenarios_arguments(command):
    flags = (
        "--event-rate 2 1 --event-change-times 0.4 --event-ratio 1 0.6 --effect-change-times 0.2 --dispersion 0.5 "
        "--death-rate 0.1 0.2 --death-change-times 0.5 --death-ratio 0.8 --death-per-event 0.05 --shared-frailty "
        "--dropout 10% 0.2 --dropout-time 2 --accrual 1 2 --accrual-rates 1 3 --follow-up 2 --duration 4 "
        "--allocation 60%"
    )
    out, _ = command("plan", flags, "--n 100 --replicates 20 --save all.toml --format csv")
    scenario = pm.Scenario(
        **dict(n=100, allocation=0.6, event_rate=(2, 1), event_change_times=0.4, dispersion=0.5),
        **dict(event_ratio=(1, 0.6), effect_change_times=0.2, death_rate=(0.1, 0.2), death_change_times=0.5),
        **dict(death_ratio=0.8, death_per_event=0.05, shared_frailty=True, dropout=(0.1, 0.2), dropout_time=2),
        **dict(accrual=(1, 2), accrual_rates=(1, 3), follow_up=2, duration=4),
    )
    assert pm.read_designs("all.toml") == [scenario]
    same_tables(pd.read_csv(io.StringIO(out)), pm.power(scenario, replicates=20))
    for words in ("plan --n 100", "power"):
        assert command(words, "--design all.toml --replicates 20 --format csv")[0] == out
    command("simulate --design all.toml -o trial.csv")
    close(pm.read_cohort("trial.csv").follow_up, pm.simulate(scenario).follow_up)


@pytest.mark.slow
def test_vary_gives_the_table_the_figure_and_the_page(command):
    files = "--plot sizes.png --report plan.html --checkpoint saved"
    out, err = command(FLAGS, "--event-ratio 0.71 --power 80% --vary event-ratio=0.7,0.72 --format json", files)
    rows = json.loads(out)["sample_size"]
    assert [row["n"] for row in rows] == pm.sample_size(SCENARIO.grid(event_ratio=[0.7, 0.72]), 0.8, 200).n.tolist()
    assert Path("sizes.png").read_bytes().startswith(b"\x89PNG")
    page = Path("plan.html").read_text()
    assert f"{pm.sample_size(SCENARIO.replace(event_ratio=0.71), 0.8, 200).n_rounded} subjects (" in page
    assert "true rate ratio is 0.71" in page and "Under other assumptions" in page
    assert "warning" not in err
    assert "--event-ratio does not apply" in command(FLAGS, "--event-ratio 0.71 --n 350 --vary event-ratio=0.7,0.72")[1]


@pytest.mark.slow
def test_a_pilot_is_planned_at_one_to_one(command):
    known = SCENARIO.replace(n=400, allocation=0.3, follow_up=None, accrual=3, duration=4)
    pm.simulate(known).to_frame().to_csv("pilot.csv", index=False)
    text = " ".join(command("plan --pilot pilot.csv --duration 1 --n 350 --replicates 20")[0].split())
    assert "The pilot's allocation was 30.0% treated" in text
    assert "(175 control, 175 treated)" in text and "the trial closes at 1." in text
    text = " ".join(command("power --pilot pilot.csv --duration 1 --replicates 20")[0].split())
    assert "allocation 30% treated (280 control, 120 treated)" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{FLAGS} --n 100 --dropout 10", "For 10 percent, write 10% or 0.1"),
        (f"{FLAGS} --n 100 --vary dropout=5%,10", "For 10 percent, write 10% or 0.1"),
        (f"{FLAGS} --power 90", "write 90% or 0.9"),
        (FLAGS, "Give --power"),
        (f"{FLAGS} --n 100 --power 0.8", "Choose one"),
        (f"{FLAGS} --power 0.8", "no effect on events to detect. Set --event-ratio."),
        (f"{FLAGS} --n 100 --vary ratio=1,2", "cannot vary 'ratio'"),
        (f"{FLAGS} --n 100 --vary dispersion=1, 2", "is not a number"),
        (f"{FLAGS} --n 100 --vary dispersion 1 2", "with no spaces"),
        (f"{FLAGS} --n 100 --report plan.pdf", "must end in .html"),
        ("plan --n 100 --follow-up 1", "needs --event-rate"),
        ("plan --n 100 --event-rate 1", "--follow-up, the longest"),
        ("plan --n 100 --design design.toml", "holds a Design"),
        ("plan --n 100 --design design.toml --save design.toml", "would replace an input"),
    ],
)
def test_mistakes_are_named(command, flags, message):
    pm.Design().to_toml("design.toml")
    assert message in command(flags, code=2)[1]
