"""The shape of the code base."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from mixzoo.models.families import FAMILIES as REGISTERED
from tests.families import FAMILIES

ROOT = Path(__file__).parents[1]
LAYERS = ("mixzoo", "models", "custom_samplers")
MAY_IMPORT = {"custom_samplers": ("custom_samplers",), "models": ("custom_samplers", "models")}
#: What serves one family alone, beside its file in models/families.
OWN_MODULES = {
    "box_cox_t": "models.parts.box_cox custom_samplers.parts.box_cox custom_samplers.moves.box_cox",
    "gsn": "models.parts.origin models.distributions.series custom_samplers.laws.geometric "
    "custom_samplers.moves.geometric_rate",
    "mspe": "models.parts.tilt custom_samplers.parts.power custom_samplers.em.power custom_samplers.laws.power "
    "custom_samplers.moves.power custom_samplers.moves.power_jumps",
}


def name_of(path):
    """Within mixzoo, whose own name is empty."""
    return ".".join(
        part for part in path.relative_to(ROOT).with_suffix("").parts if part not in ("mixzoo", "__init__")
    )


MODULES = {
    name_of(path): ast.parse(path.read_text()) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")
}


def imports_in(node, package):
    """Those inside functions too, but not those for type checkers."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        source = f"mixzoo.{package}.{node.module or ''}".rstrip(".") if node.level else node.module
        for name in (f"{source}.{alias.name}" for alias in node.names):
            yield name if name.removeprefix("mixzoo.") in MODULES else source
    elif isinstance(node, ast.Call) and ast.unparse(node.func) == "OnDemand":
        yield node.args[0].value
    elif not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child, package)


IMPORTS = {
    module: {
        name[len("mixzoo.") :]
        for name in imports_in(tree, module.split(".")[0])
        if name.split(".")[0] == "mixzoo"
    }
    for module, tree in MODULES.items()
}


def imported_by(package):
    return {name for module, names in IMPORTS.items() if module.split(".")[0] == package for name in names}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    assert {name.split(".")[0] for name in imported_by(layer)} == set(MAY_IMPORT[layer])


@pytest.mark.parametrize("folder", ["results", "clusters", "display"])
def test_results_and_plots_do_not_import_what_is_built_on_them(folder):
    above, names = (
        ("answers", "fitting", "studies", *["display"] * (folder != "display")),
        imported_by(folder),
    )
    assert names and [name for name in names if name.startswith(above)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_generic_code_reaches_a_family_only_through_the_register():
    files = {module for module in MODULES if module.startswith("models.families.")}
    assert {module for module, names in IMPORTS.items() if names & files} - files == {"models.families"}
    for family, own in OWN_MODULES.items():
        own = set(own.split())
        assert {module for module, names in IMPORTS.items() if names & own} - own == {
            f"models.families.{family}"
        }


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_every_package_is_shipped_and_every_family_is_tested():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for layer in LAYERS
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
