"""The forms in which data is handed over."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mixzoo
from tests.families import quick_fit

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(40, 2)) + np.repeat([[0], [6]], 20, axis=0), columns=["a", "b"])


def test_one_new_row_may_be_a_series_or_a_dict():
    fit = quick_fit(FRAME, 2, "t")
    expected = fit.score_samples(FRAME.iloc[[30]])
    row, with_text = FRAME.iloc[30], FRAME.assign(site="north")[["site", "b", "a"]].iloc[30]
    for form in (row, with_text, row.to_dict(), with_text.to_dict(), [row.to_dict()], pd.Series(row.values)):
        np.testing.assert_array_equal(fit.score_samples(form), expected)
    assert fit.predict({"a": 6, "b": None}).tolist() == [fit.labels[30]]
    for form in (row[["a"]], {"a": 1.0}, FRAME["a"], FRAME["a"][:2], FRAME["a"][:2].set_axis(["x", "y"])):
        with pytest.raises(ValueError, match="lacks the columns"):
            fit.predict(form)


def test_a_series_is_still_a_column_for_a_fit_of_one_column():
    fit = quick_fit(FRAME[["a"]], 2, "t")
    np.testing.assert_array_equal(fit.predict(FRAME["a"]), fit.labels)
    assert fit.predict(FRAME.iloc[30]).tolist() == [fit.labels[30]]


class LazyFrame:
    """Like Polars' own, which is not a dependency."""

    def collect(self):
        return FRAME


@pytest.mark.parametrize(
    ("data", "remedy"),
    [
        (LazyFrame(), r"Pass data\.collect\(\)"),
        (RNG.random((8, 9, 7)), "1 to 4 channels"),
        (RNG.random((8, 9, 10)), "one row per observation"),
        (iter(FRAME.values.tolist()), "list_iterator.*list of rows"),
    ],
)
def test_what_is_not_a_table_gets_its_remedy(data, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        mixzoo.t_mixture(data, 2)


def test_an_images_black_is_a_colour_unless_limits_are_given():
    rng, z = np.random.default_rng(0), np.arange(1200).reshape(30, 40) % 4
    image = (rng.normal(60 * z, 12) * (z > 0)).clip(0, 255).astype(np.uint8)[..., None]
    fit = mixzoo.fit(mixzoo.t_mixture(image, 4), random_seed=1)
    assert (
        fit.converged
        and not fit.warnings
        and mixzoo.metrics.adjusted_rand_index(z.ravel(), fit.labels.ravel()) > 0.95
    )
    assert abs(fit.idata.posterior["mu"].values[..., fit.labels[0, 0], 0]).max() < 0.2
    assert "true_values" in mixzoo.t_mixture(image, 4, limits=(0, 255)).named_vars


@pytest.mark.parametrize("channels", [1, 3])
def test_an_image_gets_its_labels_back_in_its_shape(channels, tmp_path):
    left = np.indices((10, 16))[1] < 6
    image = np.random.default_rng(0).normal(60 + 90 * left[..., None], 5, (10, 16, channels)).astype(np.uint8)
    mixzoo.fit(mixzoo.gsn_mixture(image, 2), draws=20, tune=20, random_seed=1).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    assert np.array_equal(fit.labels, left) and np.array_equal(fit.merge(2).labels, left)
    assert (
        fit.probabilities.shape == (10, 16, 2) and fit.uncertainty.shape == fit.outliers().shape == left.shape
    )
    assert np.array_equal(fit.predict(image[:4, ::2]), left[:4, ::2]) and len(fit.assignments) == left.size


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_a_backed_sparse_anndata_with_repeated_names_takes_its_assignments_back(tmp_path):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame(index=[f"cell{n % 20}" for n in range(40)])
    anndata.AnnData(sparse.csr_matrix(FRAME), obs, pd.DataFrame(index=["a", "b"])).write_h5ad(
        tmp_path / "a.h5ad"
    )
    adata = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    found = quick_fit(adata, 2, "t")
    assert found.predict(adata[:, ["b", "a"]]).tolist() == found.labels.tolist()
    adata.file.close()
    manual = (Path(__file__).parents[1] / "docs" / "cytometry.md").read_text(encoding="utf-8")
    exec(re.search(r"`(adata\.obs = .*?)`", manual)[1], {"adata": adata, "found": found})
    assert mixzoo.metrics.adjusted_rand_index(adata.obs["cluster"], np.repeat([0, 1], 20)) == 1
