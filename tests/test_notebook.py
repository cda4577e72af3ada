"""The example notebook runs in a real kernel, and shows each result once."""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import twistfit

EXAMPLE = Path(__file__).parents[1] / "docs" / "example.ipynb"
BEFORE_PYPLOT = """
import sys, twistfit
first = twistfit.fit(twistfit.example_path("allemand1998.csv")).plot(style="simple")
assert "matplotlib.pyplot" not in sys.modules
first
"""


def shown(cell, kind):
    """Returns a cell's outputs of one MIME type."""
    return [out.data[kind] for out in cell.outputs if kind in out.get("data", ())]


@pytest.mark.filterwarnings("ignore:Proactor event loop")  # pyzmq's remark on Windows
def test_the_example_notebook_runs_and_shows_each_result_once(tmp_path):
    notebook = nbformat.read(EXAMPLE, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)  # they would go out of date
    notebook.cells.insert(0, nbformat.v4.new_code_cell(BEFORE_PYPLOT))
    environment = os.environ | {
        "PYTHONPATH": str(Path(twistfit.__file__).parents[1]),
        "IPYTHONDIR": str(tmp_path / "ipython"),
    }
    environment.pop("MPLBACKEND", None)
    client = NotebookClient(notebook, timeout=120, startup_timeout=120)
    client.execute(cwd=str(tmp_path), env=environment)

    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        figures = 1 if ".plot(" in cell.source else 0
        assert len(shown(cell, "image/png")) == figures, cell.source
    assert not [out for cell in cells for out in cell.outputs if out.get("name") == "stderr"]
    (repeated,) = shown(cells[-1], "text/plain")
    (fit,) = shown(next(cell for cell in cells if cell.source.endswith("\nresult")), "text/html")
    quote = repeated.strip("'")
    assert f"Quote: {quote}" in fit and "<table>" in fit
    written = {path.name for path in tmp_path.iterdir() if path.is_file()}
    assert written == {"figure.pdf", "parameters.csv", "hats.pdf", "fit.json"}
