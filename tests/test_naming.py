"""Clusters are named, joined and split, and the names reach all that is handed back."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import mixzoo
from mixzoo.cli import main
from tests.families import quick_fit

CENTRES = np.array([[0, 0, 0], [9, 0, 0], [0, 12, 0], [0, 12, 6.0]])
GROUPS = np.repeat(range(4), [160, 120, 80, 40])
CELLS = pd.DataFrame(np.random.default_rng(0).normal(CENTRES[GROUPS]), columns=["CD4", "<b>CD19", "CD8"])
DESIGN = pd.DataFrame({"sample": [*"abcd"], "condition": ["control", "treated"] * 2})


@cache
def four_groups():
    return quick_fit(CELLS, 4, samples=np.resize(DESIGN["sample"], 400)).merge()


def test_one_name_joins_and_split_undoes_it(tmp_path):
    found = four_groups()
    found.rename({1: "T", 2: "T", 3: "=B"}).save(tmp_path / "fit.nc")
    named = mixzoo.load(tmp_path / "fit.nc")
    assert named.names == ["T", "cluster 1", "=B"] and found.k == 4
    np.testing.assert_array_equal(named.labels, np.array([1, 0, 0, 2])[found.labels])
    np.testing.assert_allclose(named.probabilities[:, 0], found.probabilities[:, 1:3].sum(axis=1))
    for table in (
        named.summary().reset_index(),
        named.assignments,
        named.abundance,
        named.compare(DESIGN, "condition"),
    ):
        assert table["name"].tolist() == [named.names[cluster] for cluster in table["cluster"]]
    assert "2: =B" in [text.get_text() for text in named.plot().legends[0].get_texts()]
    assert named.split("T").names == ["cluster 0", "cluster 1", "cluster 2", "=B"]
    np.testing.assert_array_equal(named.split("T").labels, found.labels)
    np.testing.assert_array_equal(found.at(3).split(found.at(3).labels[-1]).labels, found.labels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda found: found.rename({4: "T"}), "no cluster 4"),
        (lambda found: found.rename({0: 1}), "must be text"),
        (lambda found: found.rename(["T"]), "dict"),
        (lambda found: found.split(0), "no join"),
        (lambda found: found.plot("profile", values=np.ones(3)), "3 rows"),
    ],
)
def test_bad_requests_are_refused(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        change(four_groups())


def test_the_command_keeps_names_and_identifiers_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    four_groups().save("fit.nc")
    identifiers = [f"{row:04}" for row in range(400)]
    four_groups().assignments.set_axis(pd.Index(identifiers, name="id")).to_csv("assignments.csv")
    (tmp_path / "bad.csv").write_text("cluster,name\n0,T\n0,B\n")
    assert main(["rename", "fit.nc", "bad.csv"]) == 2 and "both" in capsys.readouterr().err
    (tmp_path / "names.csv").write_text("cluster,name,k\n0,NA,3\n1,1.10,3\n2,,3\n")
    assert main(["rename", "fit.nc", "names.csv", "--out", "named"]) == 0
    written = pd.read_csv("named/assignments.csv", dtype=str, keep_default_na=False)
    assert written["id"].tolist() == identifiers
    assert written["name"].tolist() == [["NA", "1.10", "cluster 2"][j] for j in four_groups().at(3).labels]


def test_other_columns_are_profiled_by_their_index():
    values = pd.DataFrame({"pS6": 5.0 * (GROUPS == 2)})[::-1]
    axes = four_groups().plot("profile", values=values).axes[0]
    assert axes.get_xticklabels()[-1].get_text() == "pS6"
    assert (axes.images[0].get_array()[:, -1] > 0).tolist() == [False, False, True, False]


def test_a_tiny_distant_cluster_does_not_decide_the_marks():
    centres = np.array([[6, 0, 0], [0, 6, 0], [3, 3, -40.0]])
    x = np.random.default_rng(0).normal(centres.repeat([300, 200, 8], axis=0))
    marks = quick_fit(pd.DataFrame(x, columns=["CD4", "CD19", "CD45"]), 3).merge().summary()["marked by"]
    assert marks.tolist() == ["high CD4; low CD19", "high CD19; low CD4", "low CD45"]


def test_the_cut_off_is_where_the_label_changes():
    x = np.random.default_rng(0).normal(np.repeat([0, 5.0], [900, 300]))
    found = quick_fit(x, 2).merge()
    low, high = found.summary().to_dict("records")
    true = brentq(lambda value: 3 * norm.pdf(value) - norm.pdf(value, 5), 0, 5)
    assert low["cut-off lower"] < true < low["cut-off upper"] < true + 0.5 and np.isnan(high["cut-off"])
    assert found.predict(np.array([[-0.05], [0.05]]) + low["cut-off"]).tolist() == [0, 1]
