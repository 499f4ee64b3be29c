"""Synthetic data and small tools that the tests share."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real trials' files are not in ../shared/data")
PRMSMAT = [sys.executable, "-m", "prmsmat_jax"]
READ = {
    "tiny": {},
    "hfaction": {"arm": "trt"},
    "readmission": dict(start="t.start", time="t.stop", event="event", death="death", arm="chemo", treated="Treated"),
    "colorectal": dict(start="time0", time="time1", event="new.lesions", death="state", arm="treatment", treated="C"),
    "reduce": dict(start="t.start", time="t.stop", event="del", death="death", arm="treatment"),
}
# Code for a test's own process: from here on it may map only so many more bytes, as under `ulimit -v`.
LIMIT_THE_MEMORY = """
import psutil
psutil.Process().rlimit(psutil.RLIMIT_AS, (psutil.Process().memory_info().vms + int({more}), psutil.RLIM_INFINITY))
"""


def registry(n, seed, days=24):
    """Synthetic rows on whole days, so with every kind of tie. They read as event rows or as start-stop rows."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(n):
        age, stage, frailty = rng.normal(60, 10), rng.integers(3), rng.gamma(2, 0.5)
        arm = int(rng.random() < 0.35 + 0.15 * stage)
        fixed = {"id": f"s{i}", "arm": arm, "age": age, "stage": "ABC"[stage], "centre": i % 35}
        fixed["weight"] = rng.uniform(0.5, 2)
        start, count, last = 0, 0, rng.integers(days // 2, days + 1)
        for day in range(1, last + 1):
            happened = [1] * int(rng.random() < 0.15 * frailty)
            if rng.random() < (0.03 - 0.015 * arm + 0.004 * count) * np.exp((age - 60) / 25):
                happened.append(2)
            elif day == last:
                happened.append(0)
            for status in happened:
                varying = {"marker": rng.normal(), "kind": rng.choice(["bleed", "stroke"], p=[0.6, 0.4])}
                rows.append({**fixed, "start": start, "time": day, "status": status, **varying})
                start, count = day, count + 1
            if 2 in happened:
                break
    return pd.DataFrame(rows)


def event_rows(*subjects):
    """From (arm, event times, end, died) for each subject."""
    rows = [
        (i, time, status, arm)
        for i, (arm, events, end, died) in enumerate(subjects)
        for time, status in [*((time, 1) for time in events), (end, 2 * died)]
    ]
    return pd.DataFrame(rows, columns=["id", "time", "status", "arm"])


def slow(*values):
    """One case of a parametrised test that `make test` leaves to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def close(actual, expected, rtol=1e-9, atol=1e-11):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=atol)


def same_tables(one, other, rtol=1e-9):
    one, other = (getattr(result, "table", result) for result in (one, other))
    pd.testing.assert_frame_equal(one, other, rtol=rtol, atol=1e-11, check_dtype=False)


def as_released(trials):
    """A calibration's trials, without the columns that the checkpoints of release 0.3.0 and before cannot give."""
    return trials.drop(columns=["se_bootstrap", "var_robust"]) if {"trial", "var_robust"} <= set(trials) else trials


def python(code, **environment):
    """Run code in a new interpreter and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | environment,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextlib.contextmanager
def compilations():
    """A list that gains an entry whenever JAX lowers a function, cached on disk or not."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def skip_without_r_package(name):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", f"library({name})"]).returncode:
        pytest.skip(f"R's {name} is not installed")


def loops(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("scan", "while"):
            yield equation.primitive.name, equation.params.get("length")
        for value in equation.params.values():
            for part in value if isinstance(value, tuple) else [value]:
                if hasattr(part, "eqns"):
                    yield from loops(part)
