"""Compiling on every core. numba compiles one kernel at a time, so other processes fill the shared cache."""

import atexit
import os
import pickle
import subprocess
import sys
from contextlib import suppress

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.compiling import Job, listing_jobs
from mixzoo.custom_samplers.pilots import normal_stand_in
from mixzoo.custom_samplers.problem import Problem, new_chain

_MOST_HELPERS, _FEWEST_JOBS = (
    5,
    3,
)  # for each helper, which takes as long to start as a small kernel to compile
_HELPER = "import pickle, sys\nfor job in pickle.load(sys.stdin.buffer): job.run()"
_helpers: list[subprocess.Popen[bytes]] = []


def _jobs_for(problem: Problem) -> list[Job]:
    """In the order in which a search needs them."""
    with listing_jobs() as jobs:
        for each in (normal_stand_in(problem), problem):
            new_chain(each.subset(slice(1)))
            schedule.link(each, [*schedule.sweep(each), *schedule.preparation(each)])
    return list(dict.fromkeys(jobs))


def _start_helper(jobs: list[Job]) -> None:
    """Its failure or interruption costs nothing: this process compiles whatever it finds missing."""
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        _helpers.append(helper)
        assert helper.stdin
        with helper.stdin:
            pickle.dump(jobs, helper.stdin)


def compile_ahead(problem: Problem, cores: int) -> None:
    """Set the spare cores to the kernels that the problem lacks, last first, and return at once."""
    _helpers[:] = [helper for helper in _helpers if helper.poll() is None]
    spare = min(cores - 1, _MOST_HELPERS) - len(_helpers)
    if spare > 0 and sys.executable and not getattr(sys, "frozen", False):
        jobs = _jobs_for(problem)[::-1]
        for _ in range(min(spare, len(jobs) // _FEWEST_JOBS)):
            _start_helper(jobs)


@atexit.register
def _stop_helpers() -> None:
    for helper in _helpers:
        helper.terminate()
        helper.wait()
