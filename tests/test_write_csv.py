"""Results are written whole or not at all, and text never becomes a formula."""

import csv
import os

import numpy as np
import pandas as pd
import pytest

from mixzoo.tables import atomic_path, read_table, write_csv

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


def written_rows(frame, folder, **options):
    write_csv(frame, folder / "out.csv", **options)
    with (folder / "out.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", [object, "str", "string", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+ve", "-ve", "@home", "\t=1"])
def test_formula_like_text_stays_text(tmp_path, text, dtype):
    frame = pd.DataFrame({text: pd.Series([text, None], dtype=dtype), "x": [-1.5, -2.0]})
    frame.index = pd.Index([text, "é"], name=text)
    before = frame.copy()
    safe = f"'{text}"
    assert written_rows(frame, tmp_path, index=True) == [
        [safe, safe, "x"],
        [safe, safe, "-1.5"],
        ["é", "", "-2.0"],
    ]
    pd.testing.assert_frame_equal(frame, before)


def test_carriage_return_never_starts_a_row(tmp_path):
    rows = written_rows(pd.DataFrame({"a": ["\r=1", "x\r=1"]}), tmp_path)
    assert rows == [["a"], ["'\n=1"], ["x\n=1"]]


def test_numbers_among_text_and_in_a_nested_index_are_untouched(tmp_path):
    index = pd.MultiIndex.from_tuples([("=a", -1), ("=a", -1)], names=["site", "step"])
    rows = written_rows(pd.DataFrame({"cell": [-3, "-a"]}, index=index), tmp_path, index=True)
    assert rows == [["site", "step", "cell"], ["'=a", "-1", "-3"], ["'=a", "-1", "'-a"]]


def test_numbers_round_trip_exactly(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"cluster": random.integers(-1, 3, 200), "p": random.normal(size=200) ** 9})
    write_csv(frame, tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "out.csv"), frame, check_exact=True)
    assert os.listdir(tmp_path) == ["out.csv"]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "fit.nc"
    path.write_text("old")
    with pytest.raises(failure), atomic_path(path) as temporary:
        assert temporary.suffix == ".nc"
        temporary.write_text("half")
        raise failure
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["fit.nc"]


@posix_only
def test_permissions_are_those_of_an_ordinary_file(tmp_path):
    (tmp_path / "ordinary").touch()
    write_csv(pd.DataFrame({"x": [1]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


@posix_only
def test_link_points_at_the_new_content(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    write_csv(pd.DataFrame({"x": [1]}), tmp_path / "link.csv")
    assert (tmp_path / "real.csv").read_text() == "x\n1\n"


@pytest.mark.parametrize(("name", "message"), [("absent/out.csv", "does not exist"), (".", "is a folder")])
def test_unusable_destination_is_explained(tmp_path, name, message):
    with pytest.raises(ValueError, match=message):
        write_csv(pd.DataFrame({"x": [1]}), tmp_path / name)
