"""Each notebook runs at a small size, in a folder of its own."""

import pytest

from .support import ROOT

# What replaces the values in the cell tagged "parameters", and how many figures then appear.
SMALL = {
    "1-analyse-a-cohort": ("replicates = 100", 4),
    "2-reproduce-the-paper": ("curve_trials = test_trials = 4", 2),
    "3-calibrate-the-bootstrap": ("sizes, intervals, trials, resamples = [50, 60], 20, 10, 19", 1),
    "4-benchmark-this-device": ("sizes, rounds = [60], 1", 1),
    "5-your-own-study": ("trials, resamples = 20, 19", 1),
    "6-nine-tests": ("trials, paper_n, heart_n = 20, 100, 200", 1),
}


def shown(notebook):
    return [kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    nbformat, nbclient, _ = map(pytest.importorskip, ["nbformat", "nbclient", "ipykernel"])
    monkeypatch.delenv("MPLBACKEND")
    notebook, (sizes, figures) = nbformat.read(path, 4), SMALL[path.stem]
    assert shown(notebook).count("image/png") == figures, "refresh the outputs with `make notebooks`"
    assert path.stat().st_size < 400_000
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += f"\n{sizes}"
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert shown(notebook).count("image/png") == figures
    assert "text/html" in shown(notebook)
