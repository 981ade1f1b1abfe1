"""Other software's clusters of the same rows, each by its usual call. Absent software gives None."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.cluster import HDBSCAN
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

from benchmarks.peers import has_r_package

#: FlowSOM needs older libraries than mixzoo, so the Makefile gives it an environment of its own.
FLOWSOM_PYTHON = Path(__file__).parents[1] / ".venv" / "flowsom" / "bin" / "python"
_MCLUST = """
suppressMessages(library(mclust)); set.seed(1); x <- as.matrix(read.table("x.txt"))
seconds <- sum(system.time(found <- Mclust(x, verbose = FALSE))[1:2])
write(c(seconds, found$classification), "found.txt", ncolumns = 1)
"""
_FLOWSOM = """
import sys, numpy
from flowsom.models import FlowSOMEstimator
x = numpy.loadtxt("x.txt", ndmin=2)
found = [FlowSOMEstimator(n_clusters=int(k), seed=1).fit_predict(x) for k in sys.argv[1:]]
numpy.savetxt("found.txt", found)
"""


class Timed(NamedTuple):
    labels: np.ndarray
    seconds: float  # of CPU


def _run_on(x: np.ndarray, *command: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x.txt"), x)
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return np.loadtxt(Path(folder, "found.txt"))


def mclust(x: np.ndarray) -> Timed | None:
    if not has_r_package("mclust"):
        return None
    seconds, *labels = _run_on(x, "Rscript", "-e", _MCLUST)
    return Timed(np.array(labels), seconds)


def scikit_learn_bic(x: np.ndarray) -> np.ndarray:
    """Full covariances on scaled columns, with k from 1 to 20."""
    x = scale(x)
    with warnings.catch_warnings(action="ignore"):
        fits = [GaussianMixture(k, random_state=1).fit(x) for k in range(1, 21)]
    return min(fits, key=lambda fit: fit.bic(x)).predict(x)


def hdbscan(x: np.ndarray) -> np.ndarray:
    """On scaled columns, with clusters of at least 1% of the rows. Its noise is scored as one more cluster."""
    return HDBSCAN(max(5, len(x) // 100), copy=True).fit_predict(scale(x))


def flowsom(x: np.ndarray, *ks: int) -> np.ndarray | None:
    """A row of labels for each number of metaclusters."""
    return _run_on(x, str(FLOWSOM_PYTHON), "-c", _FLOWSOM, *map(str, ks)) if FLOWSOM_PYTHON.exists() else None
