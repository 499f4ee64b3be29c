"""Files, flags and labels of designs that could be taken to mean something else."""

import re
import warnings

import pytest

import prmsmat_jax as pm
from prmsmat_jax.cli import analyze, planning, simulation
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.simulation.designs.design_file import read_scenarios

EITHER = "n = 400\nevent_rate = 1.4\nevent_ratio = 0.75\naccrual = 2\nduration = 3\n"
SCENARIO = "event_rate = 1.4\nfollow_up = 3\n"


@pytest.fixture
def read(tmp_path):
    """The designs in a file of that text, and the warnings."""

    def reader(text, how=pm.read_designs, **changes):
        (path := tmp_path / "trial.toml").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            designs = how(path, **changes)
        return designs, " ".join(str(one.message) for one in caught)

    return reader


def as_plan_does(path):
    return read_scenarios(path, {})


def test_a_file_that_fits_both_kinds_is_refused(read):
    for how in (pm.read_designs, as_plan_does):
        with pytest.raises(pm.DataError, match=r'no `kind`.*paper\'s mortality.* kind = "scenario" or kind = "design"'):
            read(EITHER, how)
    (design,), (scenario,) = (read(f'{EITHER}kind = "{kind}"')[0] for kind in ("design", "scenario"))
    assert (design.has_deaths, scenario.has_deaths) == (True, False)
    for settled in ('kind = "design"', 'kind = "scenario"', "intervals = 50", "[grid]\ndispersion = [0, 1]"):
        assert read(EITHER + settled)[1] == ""
    assert read(design.to_toml())[1] == read(scenario.to_toml())[1] == ""


@pytest.mark.parametrize("how", [pm.read_designs, as_plan_does])
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("dispersoin = 0.5", "Did you mean 'dispersion', which only a scenario has"),
        ("frailty_varience = 0.5", "Did you mean 'frailty_variance', which only a design has"),
        ("[grid]\ndeath_rat = [1, 2]", r"Did you mean 'death_rate'\?"),
        ("colour = 1", "A design's are .*'intervals'.* A scenario's are .*'follow_up'"),
        ("dispersion = 1\nintervals = 50", "since it has 'dispersion'.* 'intervals', which is a design's"),
        ('kind = "design"\ndropout = 0.1', "its `kind` says so.* 'dropout', which is a scenario's"),
    ],
)
def test_a_wrong_key_is_set_against_both_kinds(read, lines, message, how):
    with pytest.raises(pm.DataError, match=message):
        read(EITHER + lines, how)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("event_ratio = [1, 0,75]", "0.75"),
        ("event_ratio = [1,0,75]", "0.75"),
        ("event_ratio = [\n  0.9,\n  0,75,  # later\n]", "0.75"),
        ("death_rate = [1,4]", "1.4"),
        ("[grid]\ndispersion = [0,5]", "0.5"),
        ("[grid]\nevent_ratio = [0,7,0,8]", "0.7"),
        ("[grid]\nevent_ratio = [1,2]", "1.2"),
        ("event_ratio = [1, 0.75]\neffect_change_times = 0.5", None),
        ("event_ratio = [1,0.75]\neffect_change_times = []", None),
        ("event_ratio = [1, 0, 75]", None),
        ("death_rate = [3,2,1]  # not 0,5", None),
        ("[grid]\nn = [8,200]\ndispersion = [0,1,2]\ndeath_rate = [1,2]\nevent_ratio = [0.0,5]", None),
    ],
)
def test_a_comma_that_may_be_a_decimal_mark_is_refused(read, line, meant):
    if meant is None:
        assert not read(SCENARIO + line)[1]
    else:
        with pytest.raises(pm.DataError, match=f"decimal mark, write {meant}"):
            read(SCENARIO + line)


def test_two_ratios_need_their_change_time(read, command):
    trial = dict(event_rate=1, follow_up=2, event_ratio=(1, 0.5))
    with pytest.raises(pm.DataError, match=r"values 1 and 0\.5, and no change time.*`effect_change_times=`"):
        pm.Scenario(**trial)
    with pytest.raises(pm.DataError, match="no change time"):
        read(SCENARIO + "event_ratio = [1, 0.5]")
    assert "--vary" in command("plan --event-rate 1 --follow-up 1 --n 100 --event-ratio 0.7 0.8 0.9", code=2)[1]
    halves = pm.Scenario(**trial, effect_change_times=())
    assert halves.describe()["events"].round().tolist() == [1000, 750]
    assert "effect_change_times" not in halves.to_toml()  # as release 0.4.0 wrote such a file, and its checkpoints
    assert read(halves.to_toml())[0] == [halves]


def test_a_plan_does_not_add_the_paper_s_deaths_to_an_event_rate_of_your_own(read, command):
    design = pm.Design(event_rate=1.4, event_ratio=0.75)
    for plan in (pm.power, pm.sample_size):
        with pytest.raises(pm.DataError, match=r"paper's mortality.*`death_rate=`"):
            plan(design)
    assert "Set --death-rate" in command("power --event-rate 1.4 --event-ratio 0.75 --power 90%", code=2)[1]
    (saved,), _ = read(design.to_toml())
    for said in (design.replace(death_rate=0), design.replace(death_ratio=0.8), saved.replace(n=50), pm.Design()):
        assert said.check_for_planning() is None


def test_and_so_it_is_in_a_flag(command, monkeypatch):
    def stop(*_, **__):
        raise pm.DataError("stopped")

    monkeypatch.setattr(planning, "power", stop)
    monkeypatch.setattr(simulation, "run_study", stop)
    plan = "plan --event-rate 1 --follow-up 1 --n 100 --vary"
    assert "write 0.5." in command(plan, "dispersion=0,5", code=2)[1]
    assert "write 0.05." in command(plan, "death-rate=0,05", code=2)[1]
    assert "write 0.75." in command("study --grid event-rate [1,0,75]", code=2)[1]
    assert "decimal" not in command(plan, "dispersion=0,0.5 event-rate=1,2 dropout=5%,10%", code=2)[1]


def test_a_percentage_in_a_file_is_that_in_the_flag(read):
    (scenario,), _ = read(SCENARIO + 'dropout = ["15%", 0.2]\nallocation = "60 %"')
    assert (scenario.dropout, scenario.allocation) == ((0.15, 0.2), 0.6)
    assert [one.dropout for one in read(SCENARIO + '[grid]\ndropout = ["5%", "10%"]')[0]] == [0.05, 0.1]
    assert read('intervals = 50\nallocation = "75%"')[0][0].allocation == 0.75
    for wrong, message in {'"150%"': "not from 0% to below 100%", '"15"': "write 15%", "15%": "in quotes"}.items():
        with pytest.raises(pm.DataError, match=message):
            read(f"{SCENARIO}dropout = {wrong}")


@pytest.mark.parametrize(
    "line",
    [
        "dispersion = " + "9" * 400,
        "n = " + "9" * 5000,
        "version = 0x" + "f" * 5000,
        "name = 0x" + "f" * 5000,
        "event_ratio = " + "[" * 5000 + "]" * 5000,
        "event_ratio = [[[1]]]",
        "name" + ".a" * 900 + " = 1",
        "kind" + ".a" * 900 + " = 1",
        "[grid]\n"
        + "".join(f"{key} = {list(range(1, 20))}\n" for key in ("n", "dispersion", "duration", "death_ratio")),
    ],
    ids=lambda line: line[:16],
)
def test_huge_numbers_and_deep_nesting_get_a_short_error(read, line):
    with pytest.raises(pm.DataError) as caught:
        read(SCENARIO + line)
    assert len(str(caught.value)) < 200


@pytest.mark.parametrize("extreme", [1e308, 10**400, 1e29, 1e-300], ids=["1e308", "1e400", "1e29", "1e-300"])
@pytest.mark.parametrize(
    "base", [pm.Design(intervals=50), pm.Scenario(event_rate=1, death_rate=1, duration=1, dropout=0.1)]
)
def test_an_extreme_number_in_any_argument_is_refused_or_gives_finite_totals(base, extreme):
    for name in base.arguments():
        try:
            totals = base.replace(**{name: extreme}).describe()
        except pm.DataError:
            continue
        assert totals.drop(columns="arm").abs().lt(float("inf")).all(axis=None), name


def test_a_grid_s_label_follows_its_values(read):
    first, _ = pm.Scenario(event_rate=2, follow_up=1, name="base").grid(event_rate=[[3, 1], 2], event_ratio=[1])
    assert first.replace(event_ratio=0.5).name == "base, event_rate=[3, 1], event_ratio=0.5"
    assert first.replace(event_rate=4, n=50).name == "base, event_rate=4, event_ratio=1"
    assert first.replace(event_ratio=1.0).name == first.replace(n=50).name == first.name
    assert first.replace(event_ratio=0.5, name="mine").name == "mine"
    assert first.grid(event_ratio=[0.7], n=[50])[0].name == "base, event_rate=[3, 1], event_ratio=0.7, n=50"
    for labelled in (first, *pm.Design().grid(event_ratio=[1])):
        assert read(labelled.to_toml(), event_ratio=0.5)[0][0].name.endswith("event_ratio=0.5")


@pytest.mark.parametrize(("given", "message"), [(lambda key: key, "own generator.*`truth=`"), ([pm.Design()], "grid")])
def test_true_values_of_what_has_none(given, message):
    with pytest.raises(pm.DataError, match=message):
        pm.true_values(given)


PLAN = "plan --event-rate 2 --event-ratio 0.5 --follow-up 1 --replicates 20"
RUNS = [
    "simulate --n 40",
    "study --n 200 --intervals 50 --replicates 4",
    "study --n 200 --intervals 50 --replicates 4 --look-times 0.5 1",
    "calibrate --n 200 --intervals 50 --replicates 2 --bootstrap 19",
    "power --n 200 --intervals 50 --replicates 20",
    "reproduce section2 --replicates 2",
    f"{PLAN} --n 100 --look-times 0.5 1",
    f"{PLAN} --n 100 --method lwyy ghosh_lin",
    f"{PLAN} --power 80% --curve",
    f"{PLAN} --power 80% --vary dispersion=0,0.5",
]


@pytest.mark.parametrize("words", [*RUNS, "demo", "analyze absent.csv --report page.html"])
def test_a_mistyped_table_is_refused_before_any_work(command, words, monkeypatch):
    monkeypatch.setattr("prmsmat_jax.runtime.compiled.kernel.Kernel.compiled", lambda *_: pytest.fail("work began"))
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("work began"))
    assert "no --table 'tsets'. It has" in command(words, "--table tsets", code=2)[1]


@pytest.mark.slow
@pytest.mark.parametrize("words", RUNS)
def test_the_tables_that_are_listed_beforehand_are_those_of_the_run(command, words, monkeypatch):
    listed, given = re.findall(r"'(\w+)'", command(words, "--table x", code=2)[1].partition("It has")[2]), []
    for module in (planning, simulation):
        monkeypatch.setattr(module, "emit", lambda _, result, tables, **__: given.extend(tables))
    command(words)
    assert sorted(listed) == sorted(given)


@pytest.fixture
def dated(command):
    """A synthetic trial with dates of entry, a covariate, and a count in each subject's last row."""
    rows = pm.simulate(pm.Scenario(n=120, event_rate=2, follow_up=2, accrual=1, death_rate=0.2), 3).to_frame()
    rows = rows.assign(sex=rows["id"] % 3 == 0, time=rows["time"] + rows["entry"])
    rows.to_csv("dated.csv", index=False)
    last = rows.groupby("id").tail(1)
    counts = last.assign(count=rows.groupby("id").size().to_numpy() - 1, died=last["status"] == 2)
    counts.drop(columns="status").to_csv("counts.csv", index=False)
    return "analyze dated.csv --origin entry --origin-unit years"


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--as-of 2 --bootstrap 20 --bca --by sex --match sex --joint",
        "--bound 2 --permutation 19 --sensitivity --methods lwyy area_under_mean mortality",
        "--ipw sex",
        None,
    ],
)
def test_analyze_lists_beforehand_every_table_that_it_then_has(command, dated, flags, monkeypatch):
    words = f"{dated} {flags}" if flags else "analyze counts.csv --event-count count --death died"
    listed, given = re.findall(r"'(\w+)'", command(words, "--table x", code=2)[1].partition("It has")[2]), []
    monkeypatch.setattr(analyze, "emit", lambda _, result, tables, **__: given.extend(tables))
    command(words)
    of_some_data = "jackknife", "mortality", "with_leaving", "leaving_bracket", "without_gaps", "joint", "global"
    assert set(given) <= set(listed) <= {*given, *of_some_data}


@pytest.mark.slow
def test_the_report_is_kept_if_these_data_lack_the_table(command, dated, tmp_path):
    assert "no --table 'joint'" in command(dated, "--table joint --bootstrap 0 --report page.html", code=2)[1]
    assert (tmp_path / "page.html").read_text(encoding="utf-8").rstrip().endswith("</html>")


def test_analyze_refuses_a_test_or_a_checkpoint_before_any_work(cohort, tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine", encoding="utf-8")
    monkeypatch.setattr("prmsmat_jax.runtime.compiled.kernel.Kernel.compiled", lambda *_: pytest.fail("work began"))
    with pytest.raises(pm.DataError, match="must be a whole number"):
        pm.analyze(cohort, methods="negative_binomial", death_weight=0.5)
    with pytest.raises(pm.DataError, match="holds other files"):
        pm.analyze(cohort, bootstrap=20, checkpoint=tmp_path)


@pytest.mark.slow
def test_a_page_names_options_as_its_reader_knows_them(command, tmp_path):
    command(PLAN, "--power 80% --dropout-time 2 --death-rate 0.1 --weight-bounds 0 9 --report flags.html")
    scenario = pm.Scenario(event_rate=2, event_ratio=0.5, follow_up=1, dropout_time=2)
    pm.write_plan(
        pm.sample_size(scenario.grid(event_ratio=[0.5, 0.4]), replicates=20, variance="influence"),
        tmp_path / "words.html",
    )
    flags, words = ((tmp_path / f"{name}.html").read_text(encoding="utf-8") for name in ("flags", "words"))
    assert "--dropout-time does not apply" in flags and "clipped to between 0 and 9" in flags
    assert "\u201cdropout time\u201d does not apply" in words and "event ratio 0.4: An arm" in words
    assert not re.search("`|event_ratio|dropout_time", flags + words)
