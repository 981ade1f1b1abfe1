"""The shape of the code base."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from mixzoo.models.families import FAMILIES as REGISTERED
from tests.families import FAMILIES

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "custom_samplers": ("mixzoo.custom_samplers",),
    "models": ("mixzoo.custom_samplers", "mixzoo.models"),
}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "mixzoo" if node.level else node.module


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    ours = [
        (path.name, name)
        for path in (ROOT / layer).rglob("*.py")
        for name in imported_modules(path)
        if name.startswith("mixzoo")
    ]
    assert ours and [entry for entry in ours if not entry[1].startswith(MAY_IMPORT[layer])] == []


@pytest.mark.parametrize("folder", ["results", "clusters", "display"])
def test_results_and_plots_do_not_import_what_is_built_on_them(folder):
    above = ("mixzoo.answers", "mixzoo.fitting", *["mixzoo.display"] * (folder != "display"))
    names = [name for path in (ROOT / "mixzoo" / folder).glob("*.py") for name in imported_modules(path)]
    assert names and [name for name in names if name.startswith(above)] == []


def test_every_package_is_shipped_and_every_family_is_tested():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for layer in ("mixzoo", *MAY_IMPORT)
        for path in (ROOT / layer).rglob("__init__.py")
    }
    assert {name.removeprefix("mixzoo.") for name in listed} == {
        name.removeprefix("mixzoo.") for name in found
    }
    assert FAMILIES.keys() == REGISTERED.keys()


def test_git_ignores_no_source_file():
    sources = [
        str(path) for folder in ("mixzoo", "tests", *MAY_IMPORT) for path in (ROOT / folder).rglob("*.py")
    ]
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    ignored = subprocess.run(
        ["git", "check-ignore", "--no-index", *sources], cwd=ROOT, capture_output=True, text=True
    )
    assert (ignored.returncode, ignored.stdout) == (1, "")


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    program = """
import numba.core.event, numpy, mixzoo
with numba.core.event.install_recorder("numba:run_pass") as recorder:
    for family in ("t", "gsn"):
        mixzoo.fit(mixzoo.mixture(numpy.random.default_rng(0).normal(size=(30, 2)), 2, family), 20, 20, starts=1)
print(len(recorder.buffer))
"""
    for _ in range(2):
        passes = subprocess.run(
            [sys.executable, "-c", program], capture_output=True, text=True, check=True
        ).stdout
        if int(passes) == 0:
            break
    assert int(passes) == 0
