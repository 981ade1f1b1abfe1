"""Rows with no value at all."""

import io

import numpy as np
import pandas as pd
import pytest

import mixzoo
from mixzoo.cli import main
from tests.families import quick_fit, two_groups

X, Z = two_groups("t", 100)
PADDED = np.vstack([np.full((30, 2), np.nan), X])


@pytest.mark.parametrize("noise", [False, True])
def test_they_are_in_no_cluster_table_or_plot(noise):
    with pytest.warns(mixzoo.MixzooWarning, match="30 rows, the first of them row 0, have no value"):
        fit = quick_fit(PADDED, noise=noise)
    assert fit._view.table["rows"].sum() == 100 and "on 100 rows" in repr(fit)
    assert fit.assignments["cluster"].isna().tolist() == [True] * 30 + [False] * 100
    assert (fit.labels[:30] == -1).all() and not fit.outliers()[:30].any()
    assert fit.predict([[np.nan, np.nan], [20, np.nan]]).tolist() == [-1, 1]
    assert "of 100 rows" in fit.plot("uncertainty").axes[0].texts[0].get_text()
    assert fit.plot("similarity").axes[0].images[0].get_array().shape == (100, 100)
    assert "missing" not in fit.plot().get_supxlabel()


def test_they_change_no_criterion():
    plain = quick_fit(X)
    padded = mixzoo.Fit.from_idata(mixzoo.t_mixture(PADDED, 2), plain.idata.drop_nodes("observed_data"))
    assert dict(padded.criteria) == pytest.approx(dict(plain.criteria))


def test_a_labelled_one_keeps_its_class():
    fit = quick_fit(PADDED[28:], labels=["a", None, "a", *[None] * 99])
    assert fit.assignments["class"][:2].isna().tolist() == [False, True] and fit.labels[0] == 0


@pytest.mark.parametrize("extra", [[], ["--by", "plate"]], ids=["whole", "by group"])
def test_the_command_line_leaves_their_cluster_blank(extra, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixzoo.Fit, "report", lambda self, path, **_: None)
    rows = "".join(f"p,{a},{b}\n" for a, b in X)
    (tmp_path / "data.csv").write_text(f"plate,a,b\np,-,-\n{rows}")
    short = ["--k", "2", "--draws", "40", "--chains", "2", "--cores", "1", "--seed", "1"]
    assert main(["fit", "data.csv", "--out", "out", *short, *extra]) == 0
    expected = ["", *map(str, Z)]
    assert pd.read_csv("out/assignments.csv", dtype=str).fillna("")["cluster"].tolist() == expected
    if extra:
        group = pd.read_csv("out/groups.csv").iloc[0]
        assert group["rows"] == 100 and "no value at all" in group["warnings"]
        return
    assert "no value at all" in capsys.readouterr().out
    assert main(["predict", "out/fit.nc", "data.csv"]) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out), dtype=str).fillna("")["cluster"].tolist() == expected
    assert "no value at all" in printed.err
