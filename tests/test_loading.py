"""A program loads only what it uses, and a declared model works wherever it ends up."""

import gc
import os
import subprocess
import sys
import weakref

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.models.binding import inspect_model
from tests.families import quick_fit, two_groups

X = two_groups(n=60)[0]
REPORT = """
import sys
slow = {"pymc", "pytensor", "arviz", "arviz_stats", "matplotlib", "IPython", "sklearn", "scipy.stats"}
print(*sorted(slow & sys.modules.keys()))
"""


def run(program, folder, **variables):
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def steps_of(model):
    provided, selected = pm.sampling.mcmc.assign_step_methods(model)
    return {step.__name__: len(variables) for step, variables in selected.items()}


def test_a_clustering_needs_no_pymc_and_no_home(tmp_path):
    program = f"""
import mixzoo, numpy
found = mixzoo.cluster(numpy.array({X.tolist()}), random_seed=1, progressbar=False)
found.save("found.nc")
assert mixzoo.load("found.nc").summary()["rows"].tolist() == [36, 24] and str(found)
{REPORT}
found.report("found.html")
{REPORT}"""
    assert run(program, tmp_path, HOME=os.devnull) == ["", "matplotlib"]


def test_every_public_name_is_listed_and_no_other_is_made_up():
    assert set(mixzoo.__all__) <= set(dir(mixzoo)) and mixzoo.tables.choose_columns and mixzoo.__version__
    assert issubclass(mixzoo.GSN, pm.Distribution) and not hasattr(mixzoo, "gsn")


@pytest.mark.parametrize("options", [{}, {"covariance": "VVV", "priors": {"mu": mixzoo.ConjugateNormal()}}])
def test_a_frozen_model_keeps_its_step(options):
    model = mixzoo.t_mixture(X, 2, **options)
    assert steps_of(freeze_dims_and_data(model)) == steps_of(model) == {"MixtureGibbs": len(model.free_RVs)}


@pytest.mark.slow
def test_a_pickled_model_keeps_its_density_step_and_likelihood_in_a_new_process(tmp_path):
    model = mixzoo.t_mixture(X, 2, limits=(8.5, None))
    (tmp_path / "model").write_bytes(cloudpickle.dumps(model))
    program = """
import pickle, pymc as pm
model = pickle.load(open("model", "rb"))
print(model.compile_logp()(model.initial_point(0)))
idata = pm.sample(20, tune=20, chains=1, model=model, quiet=True, random_seed=1)
print(*[step.__name__ for step in pm.sampling.mcmc.assign_step_methods(model)[1]])
ours = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False)["x"]
import mixzoo
print(abs(ours - mixzoo.Fit.from_idata(model, idata).add_log_likelihood()["log_likelihood"]["x"]).max().item())
"""
    density, steps, error = run(program, tmp_path)
    assert float(density) == pytest.approx(model.compile_logp()(model.initial_point(0)))
    assert steps == "MixtureGibbs" and float(error) < 1e-8


def test_discarded_models_and_fits_are_freed():
    model = mixzoo.t_mixture(np.maximum(X, 8.5), 2, limits=(8.5, None))
    model.compile_logp()(model.initial_point(0))
    fit = quick_fit(X, fit={"draws": 20, "tune": 10, "starts": 1})
    held = [weakref.ref(spec) for spec in (inspect_model(model).spec, view_of(fit).spec)]
    del model, fit
    gc.collect()
    assert [spec() for spec in held] == [None, None]
