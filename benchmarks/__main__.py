"""Measure every speed and memory target in one run: python -m benchmarks"""

from __future__ import annotations

import argparse
import os
import tempfile
import warnings
from pathlib import Path

import prmsmat_jax as pm
from prmsmat_jax.base.version import versions
from prmsmat_jax.runtime.devices import Hardware

from . import default_jackknife, host, looks, notebook, own_trials, prespecified, release, scale, speed, waits

PARTS = {
    "peer": speed.against_peer,
    "release": release.against_release,
    "host": host.own_time,
    "device": speed.this_device,
    "planning": waits.planning,
    "own": own_trials.against_peer,
    "prespecified": prespecified.trials,
    "adjusted": prespecified.adjusted,
    "adjusted-registry": prespecified.adjusted_registry,
    "pairs": prespecified.pairs,
    "jackknife": default_jackknife.worst_cases,
    "looks": looks.running,
    "looks-compiling": looks.compiling,
    "waits": waits.waits,
    "job": waits.whole_job,
    "leaving": waits.leaving_check,
    "notebook": notebook.many_kernels,
    "subjects": scale.subjects,
    "hard": scale.hard_cases,
    "replicates": scale.replicates,
    "reading": scale.reading,
    "tasks": scale.tasks,
    "float32": scale.float32,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="run just these parts")
    parser.add_argument("--rounds", type=int, default=7, help="timings behind each ratio; default 7")
    parser.add_argument("--device", default="auto", help="such as cpu or gpu; by default each call chooses")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pm.DataWarning)
    print(versions() | Hardware(arguments.device).preferred().described())
    os.environ["PRMSMAT_NO_CACHE"] = "1"  # so that a first call compiles, whatever has been run here before
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            PARTS[name](Path(folder), arguments.rounds, {"device": arguments.device})


if __name__ == "__main__":
    main()
