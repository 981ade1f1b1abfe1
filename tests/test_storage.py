"""Saved fits."""

import shutil
import tracemalloc
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import mixzoo
from tests.families import QUICK, every_family, quick_fit, two_groups
from tests.full_disk import file_size_limit

X = two_groups()[0]
SHORT = {"draws": 20, "tune": 10, "starts": 1}


def round_trip(fit, folder):
    fit.save(folder / "fit.nc")
    return mixzoo.load(folder / "fit.nc")


@every_family
@pytest.mark.parametrize("method", ["mcmc", "em"])
@pytest.mark.slow
def test_a_fit_round_trips(family, method, tmp_path):
    x, z = two_groups(family, 80)
    x = pd.DataFrame(x.round(1), columns=["größe", "a/b"])
    labels = [("left", 2.5)[group] if row < 10 else None for row, group in enumerate(z)]
    fit = quick_fit(
        x,
        2,
        family,
        SHORT | {"method": method},
        noise=True,
        labels=labels,
        covariance="EEV" if method == "em" else "pooled",
    )
    loaded = round_trip(fit, tmp_path)
    assert loaded.idata.posterior.equals(fit.idata.posterior) and loaded.assignments.equals(fit.assignments)
    np.testing.assert_array_equal(loaded.score_samples(x + 0.3), fit.score_samples(x + 0.3))
    assert (loaded.criteria["bic"], loaded.classes, repr(loaded)) == (
        fit.criteria["bic"],
        fit.classes,
        repr(fit),
    )
    assert az.from_netcdf(tmp_path / "fit.nc").posterior["mu"].equals(fit.idata.posterior["mu"])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(200)[::-1] * 3, name="id"),
        pd.Index([f"={row}" for row in range(200)]),
        pd.date_range("2020-03-01", periods=200, tz="Europe/Paris"),
        pd.MultiIndex.from_product([["a", "b"], range(100)], names=["plate", "well"]),
    ],
    ids=["integers", "text", "dates", "levels"],
)
def test_the_index_is_kept(index, tmp_path):
    loaded = round_trip(quick_fit(pd.DataFrame(X, index), fit=SHORT), tmp_path).assignments.index
    assert loaded.equals(index) and loaded.names == index.names


def test_priors_are_kept_and_a_users_code_is_described(tmp_path, capsys):
    with mixzoo.t_mixture(
        X, 2, priors={"nu": pm.Weibull.dist(2, 9), "mu": mixzoo.ConjugateNormal([[9, 20], [20, 9]], 2)}
    ) as model:
        pm.Potential("mine", -model["nu"].sum())
    fit = mixzoo.fit(model, **QUICK | SHORT, progressbar=False)
    fit.add_log_likelihood()
    loaded = round_trip(fit, tmp_path)
    mixzoo.describe_priors(loaded)
    printed = capsys.readouterr().out
    assert all(
        text in printed for text in ("Weibull", "mean=[[9, 20], [20, 9]], strength=2", "'mine' was added")
    )
    assert loaded.idata.log_likelihood.equals(fit.idata.log_likelihood)


def test_bad_files_get_clear_errors(tmp_path):
    fit, path = quick_fit(X, fit=SHORT), tmp_path / "fit.nc"
    fit.save(path)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("a,b")
    fit.idata.to_netcdf(tmp_path / "foreign.nc")
    with h5py.File(path, "a") as file:
        file.attrs["mixzoo_format_version"] = 99
    messages = {
        "cut": "truncated",
        "text": "not a netCDF",
        "foreign": "not a mixzoo fit",
        "fit": "Upgrade",
        "absent": "no file",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=message):
            mixzoo.load(tmp_path / f"{name}.nc")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    quick_fit(X, fit=SHORT | {"draws": 200}).save(path)
    return path


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.95, 0.9999])
def test_a_failed_save_says_why_and_leaves_only_the_earlier_file(saved, tmp_path, share):
    fit, path = mixzoo.load(saved), tmp_path / "fit.nc"
    fit.save(path)
    before = path.read_bytes()
    with pytest.raises(OSError, match=r"fit\.nc: it is larger"), file_size_limit(int(share * len(before))):
        fit.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_damage_anywhere_is_caught(saved, tmp_path):
    whole, path = saved.read_bytes(), tmp_path / "fit.nc"
    for start in [*range(0, len(whole), 4096), len(whole) - 8]:
        zeros = (whole[:start] + bytes(4096) + whole[start + 4096 :])[: len(whole)]
        one_bit = whole[:start] + bytes([whole[start] ^ 1]) + whole[start + 1 :]
        for damaged in {zeros, one_bit, whole[:start]} - {whole}:
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match="truncated or damaged"):
                mixzoo.load(path)


def test_a_fit_that_another_program_annotated_or_rewrote_opens(saved, tmp_path):
    edited, rewritten = shutil.copy(saved, tmp_path), tmp_path / "rewritten.nc"
    with h5py.File(edited, "a") as file:
        file.attrs["author"] = "me"
    xr.load_datatree(saved).to_netcdf(rewritten)
    assert mixzoo.load(edited).idata.attrs["author"] == "me"
    assert mixzoo.load(rewritten).idata.posterior.equals(mixzoo.load(saved).idata.posterior)


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_foreign_file_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        file.create_dataset("X", (5000, 5000), float)  # 200 MB once read, and nothing on disk

    def refuse():
        with pytest.raises(ValueError, match="not a mixzoo fit"):
            mixzoo.load(tmp_path / "cells.h5")

    assert peak_bytes(refuse) < 5e6


def test_draws_are_compressed_without_loss_or_a_copy(saved, tmp_path):
    fit, halves = mixzoo.load(saved), np.random.default_rng(0).normal(size=(2, 2001, 20, 20))
    matrices = (halves + halves.swapaxes(-1, -2)).swapaxes(0, 1)  # a view, as draws are
    fit.idata["more"] = xr.Dataset({"matrices": (("a", "b", "c", "d"), matrices)})
    assert peak_bytes(lambda: fit.save(tmp_path / "fit.nc")) < matrices.nbytes / 3
    assert (tmp_path / "fit.nc").stat().st_size < 0.75 * matrices.nbytes
    np.testing.assert_array_equal(mixzoo.load(tmp_path / "fit.nc").idata["more"]["matrices"], matrices)


def test_format_version_1_opens_whole():
    """Never write these files again: they stand for every fit that users have saved."""
    folder = Path(__file__).parent / "stored"
    fit, expected = mixzoo.load(folder / "version_1.nc"), pd.read_csv(folder / "version_1.csv", index_col=0)
    assert (fit.family, fit.classes, list(fit.assignments.index)) == (
        "tbc",
        ["left", None],
        list(expected.index),
    )
    np.testing.assert_allclose(fit.probabilities[:, 0], expected["probability_0"], atol=1e-9)
    np.testing.assert_allclose(
        fit.score_samples(fit.idata.observed_data["x"].values), expected["score"], atol=1e-9
    )
    assert np.isfinite(fit.criteria["waic"]) and "log_prior" in fit.add_log_likelihood()


def test_format_version_2_opens_whole():
    """A clustering of two samples with rounded, censored, bounded and counted values. Never write it again."""
    folder = Path(__file__).parent / "stored"
    found, expected = mixzoo.load(folder / "version_2.nc"), pd.read_csv(folder / "version_2.csv", index_col=0)
    assert isinstance(found, mixzoo.Clustering) and (found.k, found.at(3).k) == (2, 3)
    pd.testing.assert_frame_equal(
        found.assignments, expected[found.assignments.columns], check_dtype=False, atol=1e-9
    )
    np.testing.assert_allclose(
        found.fit.score_samples(expected[["height", "dose"]]), expected["score"], atol=1e-9
    )
    assert list(found.abundance["sample"].unique()) == ["before", "after"]
    assert found.fit.criteria["waic"] == pytest.approx(783.214004)


def test_format_version_3_opens_whole():
    """A wide factor model, with its loadings in a group of their own. Never write it again."""
    folder = Path(__file__).parent / "stored"
    fit, expected = mixzoo.load(folder / "version_3.nc"), pd.read_csv(folder / "version_3.csv", index_col=0)
    assert fit.idata["posterior_loadings"]["loadings"].shape == (1, 8, 2, 61, 2)
    np.testing.assert_allclose(fit.probabilities[:, 0], expected["probability_0"], atol=1e-9)
    np.testing.assert_allclose(
        fit.score_samples(fit.idata.observed_data["x"].values), expected["score"], atol=1e-9
    )


@pytest.mark.parametrize("kind", ["clusters", "range", "batches", "regression", "errors", "angles"])
def test_format_version_4_opens_whole(kind):
    """Between them, these have every part that the format added. Never write them again."""
    folder = Path(__file__).parent / "stored"
    found, expected = mixzoo.load(folder / f"version_4_{kind}.nc"), pd.read_csv(folder / "version_4.csv")
    np.testing.assert_array_equal(found.labels, expected[kind])
    np.testing.assert_allclose(found.probabilities[:, 0], expected[f"{kind}_probability"], atol=1e-9)
    if kind == "clusters":
        np.testing.assert_array_equal(found.at(2).labels, expected["clusters_at_2"])
        assert found.names[0] == "first" and found.k_probabilities[3] == 1
    if kind == "range":
        assert found.k_probabilities[3] == pytest.approx(17 / 24)
