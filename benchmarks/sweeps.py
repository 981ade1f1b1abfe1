"""The cost of a sweep in two checkouts or on two data sets, timed in turns so that both meet the same machine."""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
_RELEASE, _TURNS = "35ffcd6", 15
_WORKER = """
import sys, time, numpy as np
from mixzoo.custom_samplers.pilots import run_pilots
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.models.building import build_spec
from mixzoo.models.lowering import lower
for line in sys.stdin:
    if line.strip():
        family, path = line.rstrip().split(maxsplit=1)
        problem = lower(build_spec(np.load(path), 4, family, {}))
        sampler = Sampler(problem, 1)
        sampler.load(run_pilots(problem.subset(slice(600)), np.random.default_rng(1), 4)[0].draws[-1])
        sampler.set_tuning(True)
        sampler.run(1, 100)
        sampler.set_tuning(False)
    began = time.process_time()
    sampler.run(20)
    print((time.process_time() - began) / 20, flush=True)
"""


def has_family(checkout: Path, family: str) -> bool:
    return f"def {family}_mixture(" in (checkout / "mixzoo" / "factories.py").read_text()


def release() -> Path:
    """A checkout of the last release, which keeps its compiled kernels between runs. RELEASE names another."""
    folder = Path(os.environ.get("RELEASE", ROOT / "results" / "release"))
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", _RELEASE], cwd=ROOT, capture_output=True, check=True
        ).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


class Sweeper:
    """A process that runs one checkout's sampler."""

    def __init__(self, checkout: Path, stack: ExitStack, script: str = _WORKER) -> None:
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = stack.enter_context(
            subprocess.Popen([sys.executable, "-c", script], cwd=checkout, env=environment, **pipes)
        )

    def seconds(self, request: str = "") -> float:
        print(request, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())


def cost_ratio(ours: Sweeper, theirs: Sweeper, family: str, our_data: Path, their_data: Path) -> float:
    ours.seconds(f"{family} {our_data}")
    theirs.seconds(f"{family} {their_data}")
    return float(np.median([ours.seconds() / theirs.seconds() for _ in range(_TURNS)]))
