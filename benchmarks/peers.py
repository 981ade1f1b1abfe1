"""CPU seconds per iteration of other software, on one core."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.mixture import GaussianMixture

_ROUNDS = 5
# Each defines run(iterations), which returns how many iterations it really made.
_R_PROGRAMS = {
    "bayesm": """
run <- function(iterations) {
  capture.output(rnmixGibbs(list(y = x), list(ncomp = k), list(R = iterations, keep = iterations, nprint = 0)))
  iterations
}""",
    "mclust": """
z <- matrix(runif(nrow(x) * k), ncol = k)
run <- function(iterations) {
  found <- meVVV(x, z / rowSums(z), control = emControl(itmax = iterations, tol = 0), warn = FALSE)
  abs(attr(found, "info")[[1]])
}""",
}
_R_TIMING = """
timed <- function(iterations) {
  began <- sum(proc.time()[1:2])
  made <- run(iterations)
  c(sum(proc.time()[1:2]) - began, made)
}
change <- timed(10 + many) - timed(10)
cat(change[1] / change[2])
"""


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def marginal_seconds(work: Callable[[int], object], few: int, many: int) -> float:
    """The cost of one more iteration, from runs of two lengths."""
    return (cpu_seconds(lambda: work(many)) - cpu_seconds(lambda: work(few))) / (many - few)


def side_by_side(*timers: Callable[[], float]) -> list[float]:
    """Each timer's median. They take turns, because a shared machine's speed drifts."""
    return np.median([[timer() for timer in timers] for _ in range(_ROUNDS)], axis=0).tolist()


def scikit_learn_iteration(x: np.ndarray, k: int) -> float:
    def run(iterations: int) -> None:
        with warnings.catch_warnings(action="ignore"):  # with tol=0 it never converges, as intended
            GaussianMixture(k, max_iter=iterations, tol=0, init_params="random", random_state=0).fit(x)

    return marginal_seconds(run, 3, 3 + max(20, 4 * 10**7 // (x.size * k)))


def has_r_package(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def r_iteration(package: str, x: np.ndarray, k: int) -> float:
    """NaN if R or the package is absent."""
    if not has_r_package(package):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x.txt"), x)
        setup = f'library({package}); set.seed(1); x <- as.matrix(read.table("x.txt")); k <- {k}'
        setup += f"; many <- {max(40, 4 * 10**7 // (x.size * k))}"
        Path(folder, "time.R").write_text(setup + _R_PROGRAMS[package] + _R_TIMING)
        return float(
            subprocess.run(
                ["Rscript", "time.R"], cwd=folder, capture_output=True, text=True, check=True
            ).stdout
        )
