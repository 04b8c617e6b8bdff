"""The manual's examples and the notebook run."""

import re
from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manuals_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)  # noqa: S102
    assert len(blocks) > 3


def test_the_notebook_plots_the_front_and_shows_a_report(tmp_path):
    notebook = nbformat.read(DOCS / "ecc-and-scrubbing.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 2
    assert any(data.get("text/html", "").startswith("<iframe") for data in shown)
