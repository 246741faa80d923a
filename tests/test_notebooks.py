"""Every notebook runs from top to bottom, in an empty folder."""

import pytest
from conftest import ROOT

# The sea lion notebook repeats a long fit that test_multistate.py makes.
NOTEBOOKS = [
    pytest.param(path, id=path.stem, marks=pytest.mark.long if "sea_lions" in path.stem else pytest.mark.slow)
    for path in sorted(ROOT.glob("notebooks/*.ipynb"))
]


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_a_notebook_runs_and_shows_a_figure(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
