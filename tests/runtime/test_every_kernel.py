"""What holds of each kind of batched kernel. All are traced once in each of two processes."""

import json
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import prmsmat_jax as pm
from benchmarks.kernels import BUSY, KERNELS, Card
from prmsmat_jax.runtime.compiled import signature
from prmsmat_jax.runtime.compiled.frozen import holds_frozen
from prmsmat_jax.runtime.compiled.program import program_hash
from prmsmat_jax.runtime.devices import Hardware, precision

from ..support import loops, python

# Between them these take each of a CPU's own forms.
ON_A_CPU = ["bootstrap", "bootstrap, dense", "bootstrap, 5 covariates", "the same, Cox", "study", "calibration"]


def facts_of(name, hardware, effect, with_own_functions):
    batches, _ = KERNELS[name](pm.Design(n=100, intervals=700, event_effect=effect), hardware).batches(hardware, None)
    kernel, is_own = batches.kernel, holds_frozen(batches.kernel.static)
    if is_own and not with_own_functions:
        return {}
    with precision():
        traced = kernel.traced(*batches.arguments())
        lowered = traced.lower(lowering_platforms=("cpu" if hardware.platform == "cpu" else "cuda",))
        text = lowered.as_text()
        return {
            "signed": None if is_own else [kernel.signature(*batches.arguments()).hash, program_hash(traced, lowered)],
            "calls_the_host": "callback" in text,
            "rounds_a_product": not all("HIGHEST" in line for line in re.findall(r"stablehlo\.dot_general.*", text)),
            "longest_scan": max((length for kind, length in loops(traced.jaxpr) if kind == "scan"), default=0),
            # A busy generator takes a sixteenth of its room for events at a time.
            "allowed_scan": kernel.static[1].sampler.capacity.per_subject // 16 if name == BUSY else 16,
        }


def print_facts(is_first):
    warnings.simplefilter("ignore")
    signature.trust_the_source()
    cases = {name: (name, Card(dtype="float32")) for name in KERNELS}
    cases |= {f"{name}, on a CPU": (name, Hardware()) for name in ON_A_CPU}
    order, effect = (list(cases), 0) if is_first else (list(cases)[::-1], 0.01)
    print(json.dumps({label: facts_of(*cases[label], effect, with_own_functions=is_first) for label in order}))


@pytest.mark.slow
def test_none_for_a_gpu_calls_the_host_or_scans_the_intervals_and_equal_signatures_mean_equal_programs():
    """The two processes differ in their hash seed, in the order of the kernels, and in the data."""

    def in_a_process(is_first, seed):
        return json.loads(python(f"from {__name__} import print_facts; print_facts({is_first})", PYTHONHASHSEED=seed))

    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(in_a_process, (True, False), "12")
    for name in KERNELS:
        assert not one[name]["calls_the_host"] and not one[name]["rounds_a_product"], name
        assert one[name]["longest_scan"] <= one[name]["allowed_scan"], name

    programs, signed = {}, [name for name, facts in one.items() if facts["signed"]]
    for name in signed:
        for own_signature, program in (one[name]["signed"], other[name]["signed"]):
            assert programs.setdefault(own_signature, program) == program, name
    assert len(set(programs.values())) > 25
    assert sum(one[name]["signed"][0] == other[name]["signed"][0] for name in signed) > 25
