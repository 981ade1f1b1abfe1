"""Effective draws per CPU second, and the cost of a user's own priors: studies for `make bench`."""

import os
import subprocess
import sys
import time
import warnings
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import arviz as az
import numpy as np
import pymc as pm

import mixzoo
from benchmarks.common import judged, print_table, quiet_fit
from benchmarks.peers import cpu_seconds, side_by_side
from benchmarks.simulations import separated
from benchmarks.sweeps import ROOT, has_family, release
from mixzoo.models.families import FAMILIES

_SIZE, _SLOW = (5120, 2, 3), ("sal", "nig", "mspe")
_FAMILIES = os.environ.get("FAMILIES", " ".join(FAMILIES)).split()
# It must also run in the release. Declaring the model is timed for no sampler.
_RATES = """
import sys, time, warnings, arviz as az, numpy as np, mixzoo
warnings.simplefilter("ignore")
for family in sys.argv[2:]:
    x = np.load(f"{sys.argv[1]}/{family}.npy")
    mixzoo.fit(mixzoo.mixture(x[:1000], 3, family), draws=10, tune=1, starts=1, progressbar=False)
    model, rates = mixzoo.mixture(x, 3, family), []
    for seed in (1, 2):
        began = time.process_time()
        idata = mixzoo.fit(model, random_seed=seed, cores=1, progressbar=False).idata
        seconds, names = time.process_time() - began, [name for name, each in idata.posterior.items() if each.std() > 0]
        rates.append(min(float(each.min()) for each in az.ess(idata, var_names=names).values()) / seconds)
    print(np.mean(rates))
"""


def _lowest_ess(fit: mixzoo.Fit) -> float:
    """Of every variable, the upper priors' too."""
    names = [name for name, values in fit.idata.posterior.items() if values.std() > 0]
    return min(float(values.min()) for values in az.ess(fit.idata, var_names=names).values())


@cache
def _rates(checkout: Path) -> dict[str, float]:
    families = [family for family in _FAMILIES if has_family(checkout, family)]
    with TemporaryDirectory() as folder:
        for family in families:
            np.save(Path(folder, family), separated(family, *_SIZE).draw(0)[0])
        command, environment = (
            [sys.executable, "-c", _RATES, folder, *families],
            os.environ | {"PYTHONPATH": str(checkout)},
        )
        output = subprocess.check_output(command, cwd=checkout, env=environment, text=True)
    return dict(zip(families, map(float, output.split()), strict=True))


def effective_against_release(folder: Path) -> None:
    ours = _rates(ROOT)
    rows = [
        (family, ours[family], theirs, judged(ours[family] / theirs, 3 if family in _SLOW else 1))
        for family, theirs in _rates(release()).items()
    ]
    print_table(
        f"Lowest bulk ESS per CPU second, at {_SIZE}, mean of two seeds",
        ["Family", "Now", "The release", "Ratio"],
        rows,
    )


def _nuts_rate(x: np.ndarray, family: str, start: mixzoo.Fit) -> float:
    """NUTS begins at our posterior, so it has no mode to find. Compiling is left out; warm-up is not."""
    import nutpie

    model = mixzoo.mixture(x, 3, family, marginalize=True)
    initial = {rv.name: start.idata.posterior[rv.name].values[0, -1] for rv in model.free_RVs}
    compiled = nutpie.compile_pymc_model(model, initial_points=initial, jitter_rvs=set())
    began = time.process_time()
    idata = nutpie.sample(compiled, draws=400, tune=400, chains=1, cores=1, seed=1, progress_bar=False)
    seconds = time.process_time() - began
    with warnings.catch_warnings(action="ignore", category=mixzoo.MixzooWarning):
        return _lowest_ess(mixzoo.Fit.from_idata(model, idata)) / seconds


def per_effective_draw(folder: Path) -> None:
    def row(family: str, ours: float) -> tuple[object, ...]:
        x = separated(family, *_SIZE).draw(0)[0]
        theirs = _nuts_rate(x, family, quiet_fit(x, 3, family, 1, {"draws": 10, "tune": 100, "chains": 1}))
        return family, ours, theirs, judged(ours / theirs, 15)

    header = ["Family", "mixzoo", "nutpie", "Ratio"]
    print_table(
        f"Lowest bulk ESS per CPU second, at {_SIZE}", header, map(row, _FAMILIES, _rates(ROOT).values())
    )


def own_priors(folder: Path) -> None:
    priors = {"nu": pm.Weibull.dist(2, 10), "mu": pm.StudentT.dist(4, mu=0, sigma=10)}
    rows = []
    for size in ((150, 4, 3), _SIZE):
        fits = [
            partial(quiet_fit, separated("t", *size).draw(0)[0], 3, "t", 1, priors=each)
            for each in (None, priors)
        ]
        first = [cpu_seconds(fit) for fit in fits][1]
        default, own = side_by_side(*(partial(cpu_seconds, fit) for fit in fits))
        rows.append((size, default, own, judged(own / default, 3, at_most=True), first))
    header = ["(n, d, k)", "Default", "Own priors", "Ratio", "Their first fit, which compiles"]
    print_table("CPU seconds of a t fit with a Weibull on nu and a Student t on mu", header, rows)
