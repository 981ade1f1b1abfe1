"""`mixzoo predict` puts an FCS file on the scales of the fit's data, or says that it cannot."""

import json

import numpy as np
import pandas as pd
import pytest
from flowutils import transforms

import mixzoo
from mixzoo.cli import main
from mixzoo.cytometry.as_fitted import read_as_fitted
from mixzoo.cytometry.fingerprint import fingerprint, matches
from mixzoo.cytometry.handing_back import RECIPE
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.table import as_table
from tests.fcs_files import SPILL, fcs_bytes, named, stained_sample


@pytest.fixture
def sample(tmp_path):
    content, truth = stained_sample([0.3, 0.3, 0.4], 150, 0)
    (tmp_path / "a.fcs").write_bytes(content)
    return tmp_path / "a.fcs", truth


def test_a_clustering_made_in_python_scales_new_files(sample, tmp_path, capsys):
    found = mixzoo.cluster(
        mixzoo.read_fcs(sample[0], transform=400), 3, family="t", method="em", random_seed=0
    )
    found.save(tmp_path / "fit.nc")
    content, truth = stained_sample([0.5, 0.3, 0.2], 100, 1, order=(2, 0, 1), markers=("cd3", "CD4", "CD19"))
    (tmp_path / "b.fcs").write_bytes(content)
    assert (
        main(
            [
                "predict",
                *(str(tmp_path / name) for name in ("fit.nc", "b.fcs")),
                f"--out={tmp_path / 'b.csv'}",
            ]
        )
        == 0
    )
    labels = np.r_[found.labels, pd.read_csv(tmp_path / "b.csv")["cluster"]]
    assert adjusted_rand_index(np.r_[sample[1], truth], labels) == 1
    assert "arcsinh(x / 400)" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{}, {"transform": None}, {"compensate": False, "transform": 90}], ids=str
)
def test_any_rows_and_columns_keep_their_scaling(sample, options):
    frame = mixzoo.read_fcs(sample[0], **options)
    part = frame.sample(20, random_state=0)[["CD19", "CD3"]].astype("float32")
    events = read_as_fitted(sample[0], {}, as_table(part))
    assert events.drop(columns="event").equals(frame[["CD19", "CD3"]])


def test_files_that_were_read_alike_keep_their_scaling_when_joined(sample, tmp_path):
    (tmp_path / "b.fcs").write_bytes(stained_sample([0.5, 0.3, 0.2], 100, 1)[0])
    frames = [mixzoo.read_fcs(path) for path in (sample[0], tmp_path / "b.fcs")]
    events = read_as_fitted(tmp_path / "b.fcs", {}, as_table(pd.concat(frames)))
    assert events.drop(columns="event").equals(frames[1])
    with pytest.raises(ValueError, match="cannot be confirmed"):
        read_as_fitted(sample[0], {}, as_table(pd.concat(frames) / 2))


CHANGES = {
    "doubled": lambda frame: frame * 2,
    "one column shrunk": lambda frame: frame.assign(CD4=frame["CD4"] * 0.9),
    "standardised": lambda frame: (frame - frame.mean()) / frame.std(),
    "names swapped": lambda frame: frame.rename(columns={"CD3": "CD4", "CD4": "CD3"}),
    "without attrs": lambda frame: pd.DataFrame(frame.to_numpy(), columns=frame.columns),
    "an array": lambda frame: frame.to_numpy(),
}


@pytest.mark.parametrize("transform", ["auto", None])
@pytest.mark.parametrize("change", CHANGES)
def test_changed_values_are_not_scaled_by_guess(sample, change, transform):
    fitted = as_table(CHANGES[change](mixzoo.read_fcs(sample[0], transform=transform)))
    with pytest.raises(ValueError, match=r"Cannot scale .*a.fcs as the fit's data was"):
        read_as_fitted(sample[0], {}, fitted)


def test_only_a_fit_of_stored_values_takes_stored_values(tmp_path):
    (path := tmp_path / "a.fcs").write_bytes(fcs_bytes(np.random.default_rng(0).lognormal(6, 1, (99, 2))))
    stored, scaled = mixzoo.read_table(path), mixzoo.read_fcs(path)
    scaled.attrs = {}
    for data in (stored, stored.to_numpy(), stored.round(2)):
        assert read_as_fitted(path, {}, as_table(data)) is None
    for data in (scaled, scaled.astype("float32"), scaled * 100):
        with pytest.raises(ValueError, match="does not record how"):
            read_as_fitted(path, {}, as_table(data))


def test_a_transformed_file_is_refused_by_a_fit_of_raw_ones(sample, tmp_path):
    frame = mixzoo.read_fcs(sample[0])
    (tmp_path / "b.fcs").write_bytes(fcs_bytes(frame.to_numpy(), keywords=named(*frame)))
    with pytest.raises(ValueError, match=r"transformed already in .*b.fcs, but not in the fit's data"):
        read_as_fitted(tmp_path / "b.fcs", {}, as_table(frame))


def test_a_large_tables_fingerprint_is_small_and_still_tells():
    frame = pd.DataFrame(np.random.default_rng(0).random((100_000, 4)), columns=list("abcd"))
    taken, part = fingerprint(frame), frame.to_numpy()[::100]
    assert len(json.dumps(taken)) < 25_000 and matches(taken, "abcd", part)
    assert not matches(taken, "abcd", part * [1, 1, 0.99, 1]) and not matches(taken, "abcd", part[:1])


def test_a_fit_of_format_3_scales_files_as_it_was_fitted(tmp_path):
    """Its recipe has other scales, a counter among its columns, and compensates transformed values."""
    rng, path = np.random.default_rng(0), tmp_path / "a.fcs"

    def read(events, keywords, transform, scales):
        path.write_bytes(fcs_bytes(events, [("D", 64)] * len(scales), keywords))
        recipe = json.dumps({"compensate": True, "transform": transform, "scales": scales})
        fitted = as_table(pd.DataFrame(events, columns=list(scales)))
        return read_as_fitted(path, {RECIPE: recipe}, fitted).drop(columns="event")

    raw, small = rng.lognormal(5, 1, (60, 2)), rng.uniform(0, 4, (60, 3))
    keywords = named("Nd(144.912)-Dual=CD4", "absoluteEventNumber=EventNum") | {"$P1R": 2**24}
    events = read(raw, keywords, "auto", dict.fromkeys(["CD4", "EventNum"], ("logicle", 2**24, 4.5, 1)))
    np.testing.assert_allclose(events, transforms.logicle(raw, None, 2**24, 4.5, 1))
    half = np.column_stack([small[:, 0], raw[:, 0]])
    events = read(
        half, named("In115Di=CD45", "Ir191Di=DNA"), "auto", dict.fromkeys(["CD45", "DNA"], ("arcsinh", 5))
    )
    np.testing.assert_allclose(events, np.arcsinh(half / 5))
    keywords = named("a", "b", "c") | {"SPILL": "3,a,b,c," + ",".join(map(str, SPILL.ravel()))}
    linear = dict.fromkeys("abc", ("linear",))
    np.testing.assert_allclose(read(small, keywords, None, linear) @ SPILL, small)
    np.testing.assert_array_equal(read(small, keywords, "auto", linear), small)
