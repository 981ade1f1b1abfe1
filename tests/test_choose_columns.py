"""Measurements are always taken, and whatever is left out has a reason."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixzoo.tables import choose_columns, read_table

SHARED = Path(__file__).resolve().parents[2] / "shared"
ROWS = 40
RANDOM = np.random.default_rng(0)
FLOATS = RANDOM.normal(size=ROWS)
SCORES = RANDOM.integers(1, 6, ROWS)
DISTINCT = RANDOM.choice(5000, ROWS, replace=False)


def beside_a_measurement(name, values):
    return pd.DataFrame({"x": FLOATS, name: values})


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("species", ["a", "b"] * 20, "text"),
        ("length", [f"{value:.1f} mm" for value in FLOATS], "move the unit to the header"),
        ("remark", ["a", "b", "c", "4"] * 10, "mostly text"),
        ("when", pd.date_range("2024-01-01", periods=ROWS), "dates"),
        ("when", ["31.01.2024"] * ROWS, "dates"),
        ("visit_date", 45_000 + SCORES, "dates"),
        ("dose", pd.Categorical(SCORES), "categories"),
        ("passed", SCORES > 2, "true or false"),
        ("spare", np.nan, "missing"),
        ("tube", [f"{number:04}" for number in DISTINCT], "identifier"),
        ("id", [*map(str, DISTINCT[1:]), "17b"], "identifier"),
        *[
            (name, DISTINCT, "identifier")
            for name in ["ID", "SampleID", "patient.no", "plate_id", "No.", "index"]
        ],
        ("sample", np.tile(np.arange(1, 21), 2), "identifier"),
        ("X", np.arange(1, ROWS + 1), "row numbers"),
        ("n", np.arange(ROWS), "row numbers"),
        ("tag", np.arange(5001, 5001 + ROWS), "serial numbers"),
        *[(name, SCORES, "label") for name in ["label", "Class", "cluster", "true_label"]],
    ],
)
def test_other_columns_are_left_out_with_a_reason(name, values, reason):
    data, left_out = choose_columns(beside_a_measurement(name, values))
    assert list(data) == ["x"]
    assert reason in left_out[name]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *[
            (name, DISTINCT)
            for name in ["width", "humidity", "acid", "Lipid", "ID50", "NO", "cell_number", "day"]
        ],
        *[(name, DISTINCT) for name in ["sample_mass", "refractive_index", "cluster_size", "class size"]],
        ("mass", np.sort(DISTINCT)),
        ("age", np.arange(20, 20 + ROWS)),
        ("rank", RANDOM.permutation(ROWS) + 1),
        ("position", DISTINCT + 10**9),
        ("Time", np.sort(DISTINCT)),
        ("ID", FLOATS),
        ("index", SCORES),
        ("constant", 3),
        ("nullable", pd.array([None, *SCORES[1:]], dtype="Int64")),
        ("single", FLOATS.astype(np.float32)),
        ("decimals", [Decimal("1.5")] * ROWS),
        ("typed", ["NA", *map(str, FLOATS[1:])]),
        (7, FLOATS),
    ],
)
def test_measurements_are_taken(name, values):
    data, left_out = choose_columns(beside_a_measurement(name, values))
    assert list(data) == ["x", name]
    assert (data.dtypes == np.float64).all()
    assert left_out == {}


def test_time_is_left_out_beside_cytometry_channels():
    data, left_out = choose_columns(pd.DataFrame({"FSC.H": DISTINCT, "Time": FLOATS}))
    assert (list(data), list(left_out)) == (["FSC.H"], ["Time"])


@pytest.mark.parametrize("row", [1, 30, 100])
@pytest.mark.parametrize("decimal", [".", ","])
def test_stray_word_is_reported_with_its_row(tmp_path, row, decimal):
    cells = [f"{number}{decimal}5" for number in range(100)]
    cells[row - 1] = "lost"
    pd.DataFrame({"x": 2, "mass": cells}).to_csv(tmp_path / "table.csv", sep=";", index=False)
    with pytest.raises(ValueError, match=f"'mass'.*: 'lost' in data row {row}\\. .*NA"):
        choose_columns(read_table(tmp_path / "table.csv"))


def test_mixed_decimal_marks_are_reported():
    with pytest.raises(ValueError, match=r"'2,5' in data row 2.*--decimal"):
        choose_columns(pd.DataFrame({"x": ["1.5", "2,5", "3.5"]}))


def test_named_columns_are_taken_exactly_with_every_row():
    frame = pd.DataFrame({"x": [1.5, np.nan], "id": [7, 8], "ok": [True, False], "y": 0}, index=["a", "a"])
    data, left_out = choose_columns(frame, ["ok", "id", "x"])
    pd.testing.assert_frame_equal(data, frame[["ok", "id", "x"]].astype(float))
    assert left_out == {}


def test_excluded_columns_are_neither_taken_nor_checked():
    data, left_out = choose_columns(beside_a_measurement("batch", ["?!", *SCORES[1:]]), exclude=["batch"])
    assert (list(data), left_out) == (["x"], {})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["y"]}, "no column 'y'.*'x', 'site'"),
        ({"exclude": ["y"]}, "no column 'y'"),
        ({"columns": ["x", "x"]}, "twice"),
        ({"columns": ["x"], "exclude": ["x"]}, "also used"),
        ({"columns": ["site"]}, "'north' in data row 1"),
        ({"exclude": ["x"]}, "no numeric column.*'site': text"),
    ],
)
def test_bad_choice_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        choose_columns(beside_a_measurement("site", "north"), **options)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the example data in ../shared is absent")
def test_example_files_lose_only_labels_identifiers_and_clocks():
    not_measured = {"label", "snp", "sample", "Time", "TIME", "HDR-CE", "HDR-SE", "HDR-V"}
    not_measured |= {"DOUBLET", "absoluteEventNumber", "Time MSW", "Event Count", "Computed Time"}
    for path in [*SHARED.glob("data/*.csv"), *SHARED.glob("data/fcs/*.fcs")]:
        frame = read_table(path)
        data, left_out = choose_columns(frame)
        assert set(left_out) == not_measured & set(frame), path.name
        assert data.shape == (len(frame), frame.shape[1] - len(left_out))
