"""The cache of compiled kernels, used by real processes."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement

from mixzoo import custom_samplers

SAMPLERS = Path(custom_samplers.__file__).parent
KERNELS = """
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.{source} import {name}

@kernel
def scale(x):
    return x * {factor}
"""
# Empty stand-ins for the packages spare each process the import of PyMC.
PRELUDE = """
import os, pathlib, sys, time, types
for name, folder in {"mixzoo": ".", "mixzoo.custom_samplers": "samplers"}.items():
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [os.path.abspath(folder)]
from mixzoo.custom_samplers.tiny import scale
"""
REPORT = "print(scale(2), scale(0.25), len(scale.stats.cache_misses))"


class Install:
    """The compiling machinery and one tiny kernel, in a folder of their own."""

    def __init__(self, root):
        self.root, self.cache = root, root / "samplers" / "__pycache__"
        (root / "samplers" / "parts").mkdir(parents=True)
        for module in SAMPLERS.glob("*.py"):
            shutil.copy(module, root / "samplers")
        self.import_factor("parts.constants", "FACTOR", "FACTOR")
        self.set_factor(3)

    def import_factor(self, source, name, factor):
        (self.root / "samplers" / "tiny.py").write_text(
            KERNELS.format(source=source, name=name, factor=factor)
        )

    def set_factor(self, factor):
        (self.root / "samplers" / "parts" / "constants.py").write_text(f"FACTOR = {factor}")

    def start(self, program):
        settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        return subprocess.Popen(
            [sys.executable, "-c", f"import sys, numba; sys.dont_write_bytecode = True\n{PRELUDE}{program}"],
            cwd=self.root,
            env=settings | {"XDG_CACHE_HOME": str(self.root / "home")},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, program=REPORT):
        return finish(self.start(program))


def finish(process):
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    return out.strip() + err


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.slow
def test_a_failed_write_is_survived_and_leaves_no_stale_code(install):
    pytest.importorskip("resource")
    assert install.run() == "6 0.75 2"
    install.set_factor(5)
    # Room for an index, but not for machine code.
    full = install.run(f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n{REPORT}")
    assert full.startswith("10 1.25 2") and full.count("Set NUMBA_CACHE_DIR") == 1
    assert list(install.cache.iterdir()) == []
    assert install.run() == "10 1.25 2"


def test_two_cold_processes_do_not_mix_their_code(install):
    # The two rename their files in turns, in the order that would pair one's index with the other's code.
    racer = """
def meet(name, wait):
    pathlib.Path(name).touch()
    deadline = time.monotonic() + 60
    while not os.path.exists(wait) and time.monotonic() < deadline:
        time.sleep(0.01)

def replace_in_turn(source, target, replace=os.replace):
    kind = os.path.splitext(target)[1]
    meet(f"{me}{kind}", f"{1 - me}{kind}")
    if me == (kind == ".nbi"):
        meet("waiting", f"replaced{kind}")
    replace(source, target)
    pathlib.Path(f"replaced{kind}").touch()

os.replace = replace_in_turn
print(scale([2, 0.25][me]))
"""
    racers = [install.start(f"me = {me}{racer}") for me in (0, 1)]
    assert [finish(process) for process in racers] == ["6", "0.75"]
    assert install.run("print(scale(0.25), scale(2), len(scale.stats.cache_misses))") == "0.75 6 0"


def test_a_read_only_install_uses_its_warm_cache_but_not_a_damaged_file(install):
    install.run()
    # Permissions do not bind root, so the refusal comes from an audit hook.
    read_only = f"""
def refuse(event, arguments):
    if event == "open" and "__pycache__" in str(arguments[0]) and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise PermissionError(13, "Permission denied")

sys.addaudithook(refuse)
import importlib
scale = importlib.reload(sys.modules[scale.__module__]).scale
{REPORT}"""
    assert install.run(read_only) == "6 0.75 0"
    damaged = next(install.cache.glob("*.nbc"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert install.run(read_only) == "6 0.75 1"


def test_an_edit_to_a_module_imported_from_its_package_is_seen(install):
    install.import_factor("parts", "constants", "constants.FACTOR")
    assert install.run() == "6 0.75 2"
    install.set_factor(5)
    assert install.run() == "10 1.25 2"
    assert len(list(install.cache.glob("*.nbc"))) == 2


def test_numba_is_held_to_the_release_whose_internals_were_checked():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (allowed,) = [
        need.specifier for need in map(Requirement, project["dependencies"]) if need.name == "numba"
    ]
    major, minor = numba.version_info.short
    assert numba.__version__ in allowed and f"{major}.{minor + 1}" not in allowed


@pytest.mark.slow
def test_without_the_jit_mixzoo_imports_and_a_fit_names_the_cause():
    program = """
import numpy, mixzoo
x = numpy.random.default_rng(0).normal(size=(30, 2))
for method in ("mcmc", "em"):
    try:
        mixzoo.fit(mixzoo.gsn_mixture(x, 2), method=method, progressbar=False)
    except RuntimeError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.count("NUMBA_DISABLE_JIT is set") == 2, done.stderr
