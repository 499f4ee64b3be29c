"""A program written against an earlier release gives the tables that it gave then. New columns go last."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from .released import PARTS, SMALL, TAU
from .support import close

STORED = json.loads((Path(__file__).parent / "data" / "released-0.1.0.json").read_text())


@pytest.mark.parametrize("part", PARTS)
def test_the_tables_of_release_0_1_0(part):
    tables = dict(PARTS[part]())
    for name, columns in STORED[part].items():
        table = tables[name]
        assert list(map(str, table.columns[: len(columns)])) == list(columns), name
        for position, expected in enumerate(columns.values()):
            found = [None if pd.isna(value) else value for value in table.iloc[:, position].tolist()]
            if any(isinstance(value, float) for value in expected):
                np.testing.assert_allclose(np.array(found, float), np.array(expected, float), 1e-6, 1e-9, err_msg=name)
            else:
                assert found == expected, name


def test_a_bootstrap_and_a_study(cohort):
    close(pm.bootstrap(cohort, TAU, 0, 50).var_bootstrap, STORED["analyses"]["bootstrap"]["var_bootstrap"])
    close(pm.run_study(SMALL, 6).trials["var_influence"], STORED["studies"]["resampled"]["var_influence"])
