"""Chains that PyMC must run work wherever the compiled ones do."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pymc as pm
import pytest
from joblib.externals.loky import get_reusable_executor
from sklearn.model_selection import cross_val_score

import mixzoo

X = np.random.default_rng(0).normal(size=(30, 1))
SCRIPT = """
import multiprocessing, numpy, pymc, mixzoo
multiprocessing.set_start_method("spawn", force=True)
model = mixzoo.t_mixture(numpy.arange(30.0), 2, priors={"mu_strength": pymc.Weibull.dist(2, 0.1)})
for cores in (2, 1):
    print(mixzoo.fit(model, 3, 3, 2, cores, 1, False, starts=1).idata.posterior["nu"].values.tolist())
"""


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once_under_spawn(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with psutil.Popen(
        [sys.executable, tmp_path / "script.py"],
        env=os.environ | {"PYTHONPATH": str(Path(mixzoo.__file__).parents[1])},
        stdout=subprocess.PIPE,
        text=True,
    ) as script:
        try:
            lines = script.communicate(timeout=600)[0].splitlines()  # allows for a cold compile
        except subprocess.TimeoutExpired:
            for process in [*script.children(recursive=True), script]:
                process.kill()
            raise
    assert script.returncode == 0 and len(lines) == 2
    np.testing.assert_allclose(*map(json.loads, lines), rtol=1e-9)


@pytest.mark.slow
def test_a_custom_prior_fits_inside_scikit_learns_workers():
    priors = {"mu_strength": pm.Weibull.dist(2, 0.1)}
    clusterer = mixzoo.MixtureClusterer(1, priors=priors, draws=3, tune=3, chains=2, cores=2, random_state=0)
    try:
        assert np.isfinite(cross_val_score(clusterer, X, cv=2, n_jobs=2, error_score="raise")).all()
    finally:
        get_reusable_executor().shutdown()


@pytest.mark.slow
def test_one_ctrl_c_stops_chains_that_run_in_turn(monkeypatch):
    steps, step = [], mixzoo.custom_samplers.MixtureGibbs.step

    def interrupted_step(self, point):
        steps.append(point)
        if len(steps) == 8:
            signal.raise_signal(signal.SIGINT)
        return step(self, point)

    monkeypatch.setattr(mixzoo.custom_samplers.MixtureGibbs, "step", interrupted_step)
    model = mixzoo.t_mixture(X, 1, priors={"mu_strength": pm.Weibull.dist(2, 0.1)})
    fit = mixzoo.fit(model, 20, 2, 3, 1, 0, False, starts=1)
    assert len(steps) <= 10 and fit.idata.posterior.sizes["draw"] == 5
    assert any("interrupted" in warning for warning in fit.warnings)
