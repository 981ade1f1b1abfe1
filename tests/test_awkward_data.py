"""Bad input, missing values and degenerate data."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mixzoo
from mixzoo.metrics import adjusted_rand_index
from tests.families import FAMILIES, every_family, quick_fit, two_groups

X, Z = two_groups("gaussian", 100)
SHORT = {"draws": 60, "tune": 40, "starts": 3}


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("data", "k", "options", "message"),
    [
        (np.empty((0, 2)), 1, {}, "no rows"),
        (X, 0, {}, "at least 1"),
        (X, 2.5, {}, "whole number"),
        (X[:3], 4, {}, "more than the 3 rows"),
        ([[1, np.inf], [2, 3]], 1, {}, "infinite"),
        (pd.DataFrame({"a": [1, 2], "b": ["3", "tall"]}), 1, {}, "'b' holds text.*'tall' in row 1"),
        (pd.DataFrame({"a": pd.date_range("2020", periods=3)}), 1, {}, "datetime"),
        ([[1, 2], [3]], 1, {}, "different lengths"),
        (np.ones((2, 2, 5)), 1, {}, "rows and columns"),
        ("data.csv", 1, {}, "read_table"),
        ([[1, np.nan], [2, np.nan]], 1, {}, "no values at all"),
        (X, 2, {"family": "normal"}, "Unknown family.*gaussian"),
        (X, 2, {"nois": True}, "Unknown option 'nois'"),
        (X, 2, {"origin": 0}, "belongs to the gsn family"),
        (X, 2, {"noise": "yes"}, "True or False"),
        (X, 2, {"covariance": "VIV"}, "Unknown covariance"),
        (X, 2, {"shared": ["beta"]}, "shared must list"),
        (X, 2, {"labels": [1, 2]}, "each of the 100 rows"),
        (X, 2, {"labels": np.arange(100) % 3}, "3 groups"),
        (X, 2, {"resolution": -1}, "resolution"),
        (X, 2, {"family": "laplace", "latent_step": "slice"}, "latent_step"),
        (np.broadcast_to(1.0, (10**10, 5)), 2, {}, "GB of memory"),
    ],
)
def test_bad_input_is_a_clear_error(data, k, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mixzoo.mixture(data, k, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"draws": 0}, "draws"),
        ({"method": "vi"}, "method"),
        ({"random_seed": -1}, "random_seed"),
        ({"draws": 10**10}, "needs about .* GB.*fewer draws"),
    ],
)
def test_bad_arguments_of_fit_are_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        mixzoo.fit(mixzoo.t_mixture(X, 2), **arguments)


def with_rows(x, rows, values):
    x = x.copy()
    x[rows] = values
    return x


#: Each makes degenerate data from two sound groups, and names the warning that it must give.
DEGENERATE = {
    "constant": (lambda x, rng: np.column_stack([x, np.full(len(x), rng.choice([0, 7.5]))]), "constant"),
    "copied": (lambda x, rng: np.column_stack([x, x[:, 0]]), "copy"),
    "constant sum": (lambda x, rng: np.column_stack([x, 100 - x.sum(axis=1)]), "linear combination"),
    "duplicates": (lambda x, rng: x[rng.integers(10, size=len(x))], "duplicates"),
    "fewer distinct rows than k": (lambda x, rng: np.tile(x[0], (len(x), 1)), "distinct rows"),
    "scores": (
        lambda x, rng: np.clip(np.round(x / 5 + rng.normal(0, 0.5, x.shape)), 1, 5),
        "at most 10 values",
    ),
    "placeholder": (lambda x, rng: with_rows(x, slice(30), -999), "piled at -999"),
    "wide": (lambda x, rng: np.column_stack([x[:8], rng.normal(size=(8, 10))]), "too few"),
    "pair": (
        lambda x, rng: with_rows(x[Z == 0], slice(2), 60 + rng.normal(size=(2, 2))),
        "one or two rows|empty|onverged|noise=True for wild rows",
    ),
    "far row": (lambda x, rng: with_rows(x, 0, 5e6), "extreme value"),
}


@every_family
@pytest.mark.parametrize("kind", DEGENERATE)
@seeded(2)
@given(seed=st.integers(0, 1000), method=st.sampled_from(["mcmc", "em"]))
@pytest.mark.slow
def test_degenerate_data_gives_a_sound_fit_and_a_warning(family, kind, seed, method):
    make, message = DEGENERATE[kind]
    x = make(X, np.random.default_rng(seed))
    as_a_tail = (family, kind) == (
        "skew_t",
        "pair",
    )  # rows far out on one side need no component of their own
    with nullcontext() if as_a_tail else pytest.warns(mixzoo.MixzooWarning, match=message):
        fit = quick_fit(x, 2, family, SHORT | {"random_seed": seed, "method": method})
    assert all(np.isfinite(variable).all() for variable in fit.idata.posterior.values())
    assert np.isfinite(fit.probabilities).all() and np.isfinite(fit.score_samples(x)).all()
    assert np.isfinite(fit.criteria["bic"])
    # Within a component, and within a column, some spread remains: nothing has collapsed.
    sample = fit._view.posterior.simulate(
        fit._view.posterior.point, np.random.default_rng(0), np.zeros(500, int)
    )
    typical = np.subtract(*np.quantile(fit._view.spec.observed, [0.9, 0.1], axis=0))
    assert np.linalg.svd((sample - sample.mean(axis=0)) / typical, compute_uv=False).min() / 500**0.5 > 1e-4
    if kind in ("constant", "copied", "constant sum"):
        assert adjusted_rand_index(Z, fit.labels) > 0.9


@every_family
def test_em_keeps_the_width_of_a_component_on_one_wild_row(family):
    fit = quick_fit(with_rows(X, 0, 5e6), 2, family, SHORT | {"method": "em", "random_seed": 130})
    assert np.linalg.cond(fit.idata.posterior["Sigma"].values).max() < 1e13


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "tbc"])
@seeded(4)
@given(
    scales=st.tuples(*[st.sampled_from([1e-8, 1.0, -3.0, 1e8])] * 3),
    offset=st.sampled_from([0.0, 1e9]),
    columns=st.permutations(range(3)),
    seed=st.integers(0, 1000),
)
def test_the_clustering_survives_units_offsets_and_order(family, scales, offset, columns, seed):
    x = np.column_stack([X / 3, np.random.default_rng(0).normal(size=100)]) + np.random.default_rng(1).normal(
        0, 0.6, (100, 3)
    )
    rows = np.random.default_rng(seed).permutation(100)
    plain, changed = (quick_fit(data, 2, family) for data in (x, ((x + offset) * scales)[rows][:, columns]))
    assert adjusted_rand_index(plain.labels[rows], changed.labels) > 0.95
    assert np.abs(plain.probabilities[rows] - changed.probabilities).mean() < 0.01


@pytest.mark.parametrize("scales", [(1e-8, 1e8), (1e6, 1e6), (-1, 1)])
def test_box_cox_takes_any_units_and_signs(scales):
    fit = quick_fit(X * scales, 2, "tbc")
    np.testing.assert_array_equal(fit.labels, Z)
    np.testing.assert_allclose(
        fit.idata.posterior["center"].median(["chain", "draw"]) / scales, [[9, 20], [20, 9]], atol=0.5
    )


def test_any_container_or_dtype_gives_the_same_draws():
    whole = np.column_stack([np.round(100 * X), Z])
    read_only = whole.copy()
    read_only.flags.writeable = False
    frame = pd.DataFrame(whole).astype({0: "Int64", 1: "Float32", 2: "boolean"})
    forms = [
        whole.astype(np.float32),
        whole.astype(int),
        read_only,
        np.repeat(whole, 2, axis=1)[:, ::2],
        whole.tolist(),
        frame,
        xr.DataArray(whole),
    ]
    expected = quick_fit(whole, fit=SHORT).idata.posterior["mu"].values
    for form in forms:
        np.testing.assert_array_equal(quick_fit(form, fit=SHORT).idata.posterior["mu"], expected)


@every_family
@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_missing_cells_are_integrated_out(family, method):
    x, z = two_groups(family)
    x[:20, 0] = x[20:40, 1] = x[40] = np.nan
    fit = quick_fit(x, 2, family, {"method": method})
    assert fit.labels.size == 200 and np.mean(fit.labels == z) > 0.96
    np.testing.assert_allclose(fit.probabilities[40], fit.idata.posterior["weights"].mean(["chain", "draw"]))
    grid = np.linspace(-100, 150, 5000)
    joint = np.exp(fit.score_samples(np.column_stack([np.full(grid.size, x[50, 0]), grid])))
    assert np.exp(fit.score_samples([[x[50, 0], np.nan]])) == pytest.approx(
        np.trapezoid(joint, grid), rel=0.01
    )


def test_ties_are_spread_once_and_the_original_data_is_kept():
    x = X.round(1)
    fit, other = quick_fit(x, fit=SHORT), quick_fit(x, 3, "sal", SHORT | {"random_seed": 9})
    np.testing.assert_array_equal(fit.idata.observed_data["x"], x)
    np.testing.assert_array_equal(fit._view.spec.observed, other._view.spec.observed)
    assert 0.04 < np.abs(fit._view.spec.observed - x).max() <= 0.05 + 1e-9 and "dequantised" in repr(fit)
    np.testing.assert_array_equal(quick_fit(x, fit=SHORT, resolution=0)._view.spec.observed, x)


@every_family
def test_events_piled_at_a_channels_limit(family, shared):
    events = pd.read_csv(shared / "data" / "rituximab.csv").drop(columns="Time")
    fit = quick_fit(events, 3, family, SHORT | {"thin": 1})
    assert "censored there" in repr(fit)
    assert (
        np.isfinite(fit.criteria["waic"])
        and np.linalg.eigvalsh(fit._view.posterior.named(fit._view.posterior.point)["Sigma"]).min() > 0
    )


def test_box_cox_at_power_one_scores_tied_zeros_as_the_t_does():
    x = np.random.default_rng(0).poisson(1.5, (200, 2))
    fixed = {"nu": 5.0, "Sigma": np.eye(2)}
    plain = quick_fit(x, 1, "t", priors=fixed | {"mu": [[1.5, 1.5]]})
    boxed = quick_fit(x, 1, "tbc", priors=fixed | {"mu": [[0.5, 0.5]], "lam": 1.0})
    assert boxed.criteria["waic"] == pytest.approx(plain.criteria["waic"], abs=1e-3)
    assert np.isfinite(quick_fit(x, 1, "tbc", priors={"lam": 0}).criteria["waic"])
    with pytest.warns(mixzoo.MixzooWarning, match="do not compare their criteria"):
        assert np.isfinite(quick_fit(np.maximum(X - 9, 0), 1, "tbc", priors={"lam": 0}).criteria["waic"])
