"""Metropolis acceptance rates, and the warning of a stuck move."""

import numpy as np
import pymc as pm
import pytest

import mixzoo
from mixzoo.custom_samplers.moves.tuned import SHIFT
from mixzoo.custom_samplers.sampler import Sampler
from tests.families import quick_fit, two_groups

X = two_groups("mspe", 100)[0]
TUNED = ("location", "tilt", "tilt_length", "skewness", "shape", "all_shapes")
NEARLY_GIBBS = ("covariance", "all_covariances", "pooled_scale", "pooled_scale_axis")


def jam_locations(monkeypatch, components):
    """After tuning, their steps are far too long to be accepted."""
    set_tuning = Sampler.set_tuning

    def jam(sampler, tuning):
        set_tuning(sampler, tuning)
        if not tuning:
            sampler.chain.steps[components, SHIFT] = 12.0

    monkeypatch.setattr(Sampler, "set_tuning", jam)


def test_every_metropolis_move_has_a_rate_that_survives_saving(tmp_path):
    fit = quick_fit(X, 2, "mspe", {"tune": 300})
    stats = fit.idata.sample_stats
    assert set(stats) == {f"accept_{move}" for move in (*TUNED, *NEARLY_GIBBS)}
    for move in TUNED:
        rates = stats[f"accept_{move}"].values
        assert rates.shape == (2,) and ((rates > 0.1) & (rates < 0.6)).all(), move  # tuning aims at a third
    assert "Stuck" not in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert mixzoo.load(tmp_path / "fit.nc").idata.sample_stats.to_dataset().equals(stats.to_dataset())


def test_a_rate_is_the_share_of_sweeps_that_moved():
    """With all else fixed and one shared beta, each sweep makes one proposal."""
    fixed = {"mu": [[9, 20], [20, 9]], "Sigma": np.eye(2)}
    fit = quick_fit(X, 2, "mspe", {"thin": 1}, skew=False, shared=["beta"], priors=fixed)
    moved = (fit.idata.posterior["beta"].diff("draw") != 0).mean("draw")
    assert list(fit.idata.sample_stats) == ["accept_all_shapes"]
    np.testing.assert_allclose(fit.idata.sample_stats["accept_all_shapes"], moved, atol=1 / 199)


def test_one_stuck_component_is_reported(monkeypatch):
    jam_locations(monkeypatch, 1)
    with pytest.warns(mixzoo.MixzooWarning, match=r"Stuck Metropolis moves \(location\)"):
        quick_fit(X, 2, "mspe")


@pytest.mark.slow
def test_pymc_records_rates_by_draw_and_a_stuck_move_is_reported(monkeypatch):
    jam_locations(monkeypatch, slice(None))
    with mixzoo.mspe_mixture(X, 2, covariance="VVV") as model:
        step = mixzoo.custom_samplers.MixtureGibbs(starts=1, thin=1)
        idata = pm.sample(200, tune=30, chains=1, step=step, random_seed=1, quiet=True)
    assert idata.sample_stats["accept_tilt"].shape == (1, 200)
    assert 0.1 < idata.sample_stats["accept_tilt"].values.mean() < 0.7
    with pytest.warns(mixzoo.MixzooWarning, match=r"Stuck Metropolis moves \(location\)"):
        mixzoo.Fit.from_idata(model, idata)
