"""Whatever is given by row is aligned in one way, and is taken in an image's shape."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mixzoo
from mixzoo.models.building import build_spec
from tests.families import quick_fit, two_groups

X, Z = two_groups(n=24)
NAMES, SHUFFLED = [f"row {place}" for place in range(24)], np.random.default_rng(0).permutation(24)
ARRAYS = {"labels": Z, "samples": np.arange(24) // 8, "counts": 1 + np.arange(24) % 3, "bounds": X - 1}
every_option = pytest.mark.parametrize("name", ARRAYS)


def spec_with(data, name, values):
    return build_spec(data, 2, "t", {name: (values, None) if name == "bounds" else values})


def indexed(name, index):
    return (pd.DataFrame if name == "bounds" else pd.Series)(ARRAYS[name], index)


def is_in_order(spec, name):
    return spec.by_row.differences(spec_with(X, name, ARRAYS[name]).by_row) == [] or (
        name == "counts" and (spec.counts.values == ARRAYS[name]).all()
    )


def position_cautions(spec):
    return [text for text in spec.cautions if "by position" in text]


@every_option
@pytest.mark.parametrize(
    "index", [NAMES, range(24), SHUFFLED, pd.MultiIndex.from_product([[0, 1], range(12)])]
)
def test_the_datas_labels_in_any_order_align(name, index):
    spec = spec_with(pd.DataFrame(X, index), name, indexed(name, index).iloc[SHUFFLED])
    assert is_in_order(spec, name) and not position_cautions(spec)


@every_option
@pytest.mark.parametrize(("data", "given"), [(NAMES, None), (None, NAMES)])
def test_a_default_index_against_other_labels_goes_by_position_with_a_caution(name, data, given):
    spec = spec_with(pd.DataFrame(X, data), name, indexed(name, given))
    assert is_in_order(spec, name) and len(position_cautions(spec)) == 1


@every_option
def test_an_array_goes_by_position(name):
    for spec in (
        spec_with(pd.DataFrame(X, NAMES), name, ARRAYS[name]),
        spec_with(X, name, indexed(name, NAMES)),
    ):
        assert is_in_order(spec, name) and not position_cautions(spec)
    spec = spec_with(X, name, indexed(name, SHUFFLED))
    assert is_in_order(spec, name) and position_cautions(spec)


@every_option
@pytest.mark.parametrize(("data", "given"), [(NAMES, [*NAMES[1:], "other"]), ([*"ab"] * 12, [*"ba"] * 12)])
def test_any_other_mismatch_is_refused(name, data, given):
    with pytest.raises(ValueError, match=f"{name} and the data have different row labels"):
        spec_with(pd.DataFrame(X, data), name, indexed(name, given))


@every_option
@pytest.mark.parametrize("container", [np.asarray, np.ndarray.tolist, xr.DataArray])
def test_an_image_takes_it_in_its_own_shape(name, container):
    values = ARRAYS[name].reshape(4, 6, *ARRAYS[name].shape[1:])
    assert is_in_order(spec_with(X.reshape(4, 6, 2), name, container(values)), name)


def test_answers_keep_an_images_shape_and_new_bounds_are_aligned(tmp_path):
    counts = ARRAYS["counts"].reshape(4, 6)
    quick_fit(X.reshape(4, 6, 2), counts=counts, fit={"draws": 20, "tune": 20}).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    assert fit.labels.shape == fit.outliers().shape == (4, 6) and (fit.labels.ravel() == Z).all()
    hidden, lower = pd.DataFrame(X * np.nan), pd.DataFrame(X - 1).iloc[SHUFFLED]
    assert (fit.predict(hidden, bounds=(lower, lower + 2)) == Z).all()
    with pytest.warns(mixzoo.MixzooWarning, match="by position"):
        fit.predict(hidden.set_axis(NAMES), bounds=(lower.sort_index(), None))
    with pytest.raises(TypeError, match="take no 'counts'"):
        fit.predict(X, counts=counts)


def test_a_tiny_column_is_refused_as_a_huge_one_is():
    with pytest.raises(ValueError, match="only tiny values"):
        build_spec(X * 1e-170, 2, "t", {})
