"""Every notebook runs, and is stored with clean outputs."""

import re
from itertools import product
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MACHINE_PATH = re.compile(r"site-packages|ipykernel_\d+|\.py:\d+")
#: Two runs of minutes take the same steps in seconds. `make reproduce` and `make bench` have them whole.
SHORTER = {"draws=12000": "draws=300", "astronaut(), (200, 200)": "astronaut(), (50, 50)"}
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_there_are_notebooks():
    assert NOTEBOOKS


@each_notebook
def test_stored_outputs_are_clean(path):
    notebook, text = nbformat.read(path, as_version=4), path.read_text(encoding="utf-8")
    nbformat.validate(notebook)
    assert pictures(notebook) > 0
    assert [output for output in outputs(notebook) if output.output_type == "error"] == []
    assert MACHINE_PATH.findall(text) == []
    assert "vnd.jupyter.widget" not in text, "Clear the widget's output: it needs a running kernel."


@pytest.mark.slow
@each_notebook
def test_notebook_runs(path, tmp_path, monkeypatch):
    # The kernel would inherit the suite's Agg backend, under which pyplot shows nothing.
    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    for cell, (long, short) in product(notebook.cells, SHORTER.items()):
        cell.source = cell.source.replace(long, short)
    client = NotebookClient(notebook, timeout=900, kernel_name="python3")
    client.km = client.create_kernel_manager()
    # With no folders to search, "python3" is this interpreter, whatever kernels the user has installed.
    client.km.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    client.execute(cwd=str(tmp_path))
    assert pictures(notebook) == stored > 0
