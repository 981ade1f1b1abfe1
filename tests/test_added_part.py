"""A part that generic code has never heard of works throughout. `offsets.py` is all that it takes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.custom_samplers import schedule
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.declaration import declare
from mixzoo.models.lowering import lower
from mixzoo.models.parts.assembly import ROW_OPTIONS
from mixzoo.results.relabelling import permute_posterior
from tests.families import quick_fit, two_groups
from tests.joint import ROWS, THRESHOLD, joint_scores, small_spec
from tests.offsets import OffsetPart, Offsets

pytestmark = pytest.mark.parametrize("family", ["t", "gsn", "tbc"])
N, SLOPES = 300, np.array([[1.5, 0.0], [0.0, -1.5]])


@pytest.fixture(autouse=True)
def offset_option(monkeypatch):
    monkeypatch.setitem(ROW_OPTIONS, Offsets, OffsetPart)  # the line that chooses it


def test_it_is_fitted_with_samples_saved_relabelled_and_predicted_with(family, tmp_path):
    x, z = two_groups("gaussian", N)
    offset = pd.Series(np.random.default_rng(1).normal(size=N))
    x = pd.DataFrame(x + offset.to_numpy()[:, None] * SLOPES[z], columns=["a", "b"])
    quick_fit(x, 2, family, offset=offset[::-1], samples=np.arange(N) % 3).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    assert adjusted_rand_index(fit.labels, z) == 1 and len(fit.abundance) == 6
    slopes = fit.summary().filter(like="slopes", axis=0)["mean"].to_numpy().reshape(2, 2)
    np.testing.assert_allclose(slopes / np.abs(slopes).max(axis=1, keepdims=True), np.sign(SLOPES), atol=0.25)

    draws, switched = view_of(fit).draws, fit.idata.copy()
    order = np.random.default_rng(2).permuted(np.broadcast_to([0, 1], draws["weights"].shape), axis=-1)
    switched["posterior"] = permute_posterior(draws, order)
    assert mixzoo.relabel(switched)["posterior"]["slopes"].equals(draws["slopes"])

    assert (fit.predict(x, offset=offset) == fit.labels).all()
    assert fit.score_samples(x, offset=offset).mean() > fit.score_samples(x, offset=-offset).mean() + 1
    with pytest.raises(ValueError, match="made with offset="):
        fit.predict(x)


@pytest.mark.slow
def test_its_sweep_keeps_the_prior_and_its_density_is_the_models(family):
    options = {"offset": np.linspace(-1, 1, ROWS), "samples": np.arange(ROWS) % 2, "missing": True}
    spec = small_spec(family, **options)
    assert schedule.faults(schedule.sweep(lower(spec))) == []
    scores = joint_scores(spec)
    assert "slopes" in scores and max(scores.values()) < THRESHOLD, scores

    model = declare(small_spec(family, marginalize=True, **options))
    fit = mixzoo.fit(model, 4, 20, 1, 1, random_seed=1, progressbar=False, starts=1)
    theirs = pm.compute_log_likelihood(fit.idata, model=model, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(view_of(fit).criteria.evaluation.totals, theirs["x"].sum("row")[0], rtol=1e-8)
