"""What a paper's tables need: moments in the data's units, latents, labelled samples, and rows that can be found."""

import pkgutil
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.models import families
from mixzoo.models.families import find_family
from mixzoo.models.family import Component
from mixzoo.models.moments import normal_mixture_moments
from mixzoo.models.simulation import draw_rows
from tests.families import FAMILIES, every_family, quick_fit, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.MixzooWarning")

NAMES = ["length", "mass"]


def table_of(family, n=300):
    return pd.DataFrame(two_groups(family, n)[0], [f"bird {row}" for row in range(n)], NAMES)


@cache
def fitted(family, **settings):
    return quick_fit(table_of(family), 2, family, settings)


def by_component(moments, name):
    return moments.pivot(index="component", columns="column", values=name)[NAMES].to_numpy()


@every_family
def test_moments_agree_with_a_large_sample(family):
    # A sample's standard deviation settles only if every draw has a fourth moment.
    priors = {"nu": pm.Uniform.dist(6, 50)} if "nu" in FAMILIES[family].parameters else {}
    fit = quick_fit(table_of(family), 2, family, priors=priors)
    moments, rows = fit.moments(), fit.sample(100_000, 1, labels=True)
    groups, sd = rows.groupby("component"), by_component(moments, "sd")
    np.testing.assert_allclose((by_component(moments, "mean") - groups.mean()) / sd, 0, atol=0.03)
    np.testing.assert_allclose(sd, groups.std(), rtol=0.06)
    np.testing.assert_allclose(groups.size() / len(rows), [0.6, 0.4], atol=0.02)
    for name in ("mean", "sd"):
        assert (
            (moments[f"{name}_lower"] < moments[name]) & ~(moments[name] > moments[f"{name}_upper"])
        ).all()
    matrices = fit.moments(covariance=True)
    assert matrices.dims == ("component", "feature", "feature_bis")
    np.testing.assert_allclose(np.sqrt(np.einsum("kii->ki", matrices)), sd)
    np.testing.assert_allclose(matrices[:, 0, 1] / sd.prod(axis=1), groups.corr()["mass"][::2], atol=0.04)


@every_family
def test_the_moments_of_known_parameters_are_those_of_the_distribution(family):
    own, given = find_family(family), FAMILIES[family].parameters | {"nu": 20.0}
    given |= {"mu": [2.0, 5.0], "Sigma": [[1.0, 0.6], [0.6, 4.0]]}
    component = own.component({name: np.array([value]) for name, value in given.items()})
    one = Component(*(None if part is None else part[0] for part in component))
    x = draw_rows(own, np.random.default_rng(0), one, (300_000,))
    law = own.law(2, {"latent_step": "exact"})
    found = own.moments(component, True) if own.moments else normal_mixture_moments(*component[:4], law, True)
    np.testing.assert_allclose((found.means[0] - x.mean(axis=0)) / x.std(axis=0), 0, atol=0.007)
    np.testing.assert_allclose(found.covariances[0], np.cov(x.T), atol=0.02 * x.std(axis=0).prod(), rtol=0.01)
    np.testing.assert_allclose(found.variances[0], np.diag(found.covariances[0]))


@pytest.mark.parametrize(
    ("family", "priors", "absent"),
    [("t", {"nu": 1.5}, ["sd"]), ("t", {"nu": 1}, ["mean", "sd"]), ("tbc", {"nu": 3, "lam": 0.5}, ["sd"])],
)
def test_a_moment_that_does_not_exist_is_nan_with_a_note(family, priors, absent):
    fit = quick_fit(table_of(family, 40), 2, family, {"draws": 20, "starts": 1}, priors=priors)
    with pytest.warns(mixzoo.MixzooWarning, match="tails are so heavy"):
        moments = fit.moments()
    assert [name for name in ("mean", "sd") if moments[name].isna().all()] == absent
    assert moments["note"].str.contains(f"no {absent[0]}").all() and "note" not in fitted("sal").moments()
    assert fit.moments(covariance=True).isnull().all()


def test_a_point_estimate_has_moments_but_no_intervals():
    moments = fitted("sal", method="em").moments()
    values = fitted("sal", method="em").idata.posterior.isel(chain=0, draw=0)
    variances = np.einsum("kii->ki", values["Sigma"]) + values["alpha"] ** 2
    np.testing.assert_allclose(by_component(moments, "mean"), values["mu"] + values["alpha"], rtol=1e-4)
    np.testing.assert_allclose(by_component(moments, "sd"), np.sqrt(variances), rtol=1e-4)
    assert moments.filter(like="_").isna().all(axis=None)


def test_a_labelled_sample_is_the_same_rows_and_noise_is_minus_one():
    fit = quick_fit(table_of("t", 60), noise=True, priors={"noise_weight": 0.2})
    rows = fit.sample(2000, 3, labels=True)
    pd.testing.assert_frame_equal(rows[NAMES], fit.sample(2000, 3))
    assert (rows["component"] == -1).mean() == pytest.approx(0.2, abs=0.03)
    clash = quick_fit(
        table_of("t", 20).rename(columns={"mass": "component"}), 1, fit={"draws": 4, "starts": 1}
    )
    with pytest.raises(ValueError, match="'component' already"):
        clash.sample(5, labels=True)


def test_the_origin_is_shown_wherever_mu_is(tmp_path, capsys):
    fit, origin = fitted("gsn"), table_of("gsn").mean()
    text = f"length = {origin['length']:.6g}"
    mixzoo.describe_priors(fit)
    assert text in repr(fit) and text in fit._repr_html_() and text in capsys.readouterr().out
    fit.save(tmp_path / "fit.nc")
    for each in (fit, mixzoo.load(tmp_path / "fit.nc")):
        pd.testing.assert_series_equal(
            each.idata["constant_data"]["origin"].to_pandas(), origin, check_names=False
        )
    assert "origin" not in repr(fitted("sal")) and "constant_data" not in fitted("sal").idata.children


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("abcdefghijklmnopqrst")),
        pd.RangeIndex(100, 80, -1),
        pd.date_range("2020", periods=20, tz="UTC"),
    ],
)
def test_an_influential_row_is_found_by_its_own_index(index, tmp_path):
    data = table_of("gaussian", 20).set_axis(index)
    data.iloc[7] += 100
    quick_fit(data, 1, "gaussian", {"starts": 1}).save(tmp_path / "fit.nc")
    terms = az.loo(mixzoo.load(tmp_path / "fit.nc").add_log_likelihood(), pointwise=True).elpd_i
    assert str(terms.isel(terms.argmin(...))["index"].item()) == str(index[7])


@pytest.mark.parametrize(("family", "name"), [("t", "tau2"), ("laplace", "tau2"), ("gsn", "n"), ("sal", "W")])
def test_latents_are_the_means_of_the_stored_draws(family, name):
    data = table_of(family, 60)
    data.iloc[3, 0] = np.nan
    fit = quick_fit(data, 2, family, {"store_latents": True, "draws": 2000})
    draws = fit.idata.posterior[name].astype(float)
    assert fit.latents.index.equals(data.index) and list(fit.latents) == [name, *["weight"] * (family == "t")]
    assert (
        np.abs(fit.latents[name] - draws.mean(["chain", "draw"])) < 0.25 * draws.std(["chain", "draw"]) + 0.01
    ).all()


def test_under_em_the_weight_is_the_papers_u():
    fit = quick_fit(table_of("tbc", 60), 1, "tbc", {"method": "em"})
    values = {name: each.values[0, 0].squeeze() for name, each in fit.idata.posterior.data_vars.items()}
    residuals = (table_of("tbc", 60).to_numpy() ** values["lam"] - 1) / values["lam"] - values["mu"]
    delta, nu = np.vecdot(residuals @ np.linalg.inv(values["Sigma"]), residuals), values["nu"]
    np.testing.assert_allclose(
        fit.latents, np.column_stack([(nu + delta) / nu, (nu + 2) / (nu + delta)]), rtol=1e-6
    )


def test_latents_cope_with_limits_noise_counts_and_blank_rows():
    data, counts = table_of("t", 40).clip(upper=20.5), np.arange(40) % 3
    data.iloc[4] = np.nan
    fit = quick_fit(data, fit={"draws": 10, "starts": 1}, limits=(None, 20.5), noise=True, counts=counts)
    valued = (counts > 0) & (np.arange(40) != 4)
    assert (fit.latents.notna().all(axis=1) == valued).all()
    assert (fit.latents[valued].prod(axis=1) > 1).all()  # Jensen's inequality
    with pytest.raises(ValueError, match="no latent but z"):
        _ = fitted("gaussian").latents


@every_family
def test_a_familys_table_has_every_symbol_and_names_real_functions(family):
    module = next(
        each
        for each in vars(families).values()
        if getattr(getattr(each, "FAMILY", None), "name", "") == family
    )
    lines = module.__doc__.partition("symbol ")[2].splitlines()[1:]
    own = module.FAMILY
    symbols = {
        "z",
        "weights",
        "Sigma",
        *own.vectors,
        *(each.name for each in [*own.scalars, own.latent] if each),
    }
    assert {line.split()[0] for line in lines if line[0] != " "} == symbols
    for line in lines:
        assert callable(pkgutil.resolve_name(f"mixzoo.custom_samplers.{line.split()[-1]}"))
