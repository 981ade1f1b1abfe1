"""What has been released keeps working. Add to this file and to `stored/`, but never edit what is there."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.cli import main

STORED = Path(__file__).parent / "stored"
#: A name and its arguments, with * before those that go by keyword; or $, a command and its flags.
NAMES = [line.split() for line in (STORED / "released_names.txt").read_text().splitlines()]
SHORT = {"draws": 40, "tune": 40, "chains": 2, "random_seed": 1, "progressbar": False}
GROUPS = np.repeat([0, 1], [60, 40])
DATA = pd.DataFrame(
    np.random.default_rng(0).normal(10 + 8 * GROUPS[:, None], 1, (100, 2)), columns=["a", "b"]
)


def finds_the_groups(labels):
    return mixzoo.metrics.adjusted_rand_index(GROUPS, labels) == 1


def test_names_keep_their_arguments():
    for name, *arguments in (line for line in NAMES if line[0] != "$"):
        found = attrgetter(name)(mixzoo)
        if arguments:
            parameters = inspect.signature(found).parameters
            positional = arguments[: arguments.index("*")] if "*" in arguments else arguments
            assert [each for each in parameters if each != "self"][: len(positional)] == positional, name
            assert set(arguments) - {"*"} <= parameters.keys(), name


def test_commands_keep_their_flags(capsys):
    for _, command, *flags in (line for line in NAMES if line[0] == "$"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), command


def test_a_format_3_clustering_keeps_its_labels_and_cuts():
    found = mixzoo.load(STORED / "version_3_clusters.nc")
    expected = pd.read_csv(STORED / "version_3_clusters.csv", index_col=0)
    assignments = expected.filter(regex="cluster|uncertainty|probability")
    pd.testing.assert_frame_equal(found.assignments, assignments, check_dtype=False, atol=1e-9)
    alternatives = pd.read_csv(STORED / "version_3_alternatives.csv")
    pd.testing.assert_frame_equal(found.alternatives[alternatives.columns], alternatives, check_dtype=False)
    for k in alternatives["k"]:
        np.testing.assert_array_equal(found.at(k).labels, expected[f"at_{k}"])
    np.testing.assert_array_equal(found.predict(expected[["size", "glow"]] + 0.3), expected["predicted"])
    assert found.summary()["rows"].tolist() == np.bincount(expected["cluster"]).tolist()


def test_the_manuals_calls_on_a_clustering(tmp_path):
    found = mixzoo.cluster(DATA, samples=np.arange(100) % 2, random_seed=1)
    assert found.k == 2 and finds_the_groups(found.labels) and found.assignments.index.equals(DATA.index)
    assert found.summary()["rows"].tolist() == [60, 40] and found.at(1).k == 1
    assert {"k", "valley_between", "valley_within", "supported"} <= set(found.alternatives)
    assert {"sample", "cluster", "share", "lower", "upper"} <= set(found.abundance)
    assert found.membership.size == found.fit.k and found.outliers().shape == (100,)
    assert all(found.plot(kind).axes for kind in ("clusters", "profile", "abundance"))
    found.save(tmp_path / "found.nc")
    assert finds_the_groups(mixzoo.load(tmp_path / "found.nc").predict(DATA))


@pytest.mark.slow
def test_the_manuals_calls_on_a_model(capsys):
    model = mixzoo.t_mixture(DATA, k=2, priors={"nu": pm.LogNormal.dist(2, 1)})
    mixzoo.describe_priors(model)
    assert isinstance(model, pm.Model) and "LogNormal" in capsys.readouterr().out
    fit = mixzoo.fit(model, **SHORT)
    assert finds_the_groups(fit.labels) and fit.merge().k == 2 and fit.sample(5, 1).shape == (5, 2)
    assert {"mean", "sd", "r_hat"} <= set(fit.summary(var_names=["mu", "Sigma"]))
    assert mixzoo.waic(fit).elpd == pytest.approx(az.loo(fit.add_log_likelihood()).elpd, abs=2)
    assert 0 < fit.check(100).ks_pvalue <= 1 and fit.plot("density", columns=["a", "b"]).axes
    with model:
        idata = pm.sample(20, tune=20, chains=1, random_seed=1, progressbar=False)
    assert finds_the_groups(mixzoo.Fit.from_idata(model, idata).labels)


@pytest.mark.slow
def test_the_manuals_studies(tmp_path):
    assert mixzoo.select(DATA, k=range(1, 3), family="t", **SHORT).best.k == 2
    result = mixzoo.sensitivity(mixzoo.t_mixture(DATA, k=2), {"nu": [4]}, **SHORT)
    assert "shift" in result.table and finds_the_groups(result.fits["baseline"].labels)
    fits = dict(mixzoo.fit_many([("A1", DATA)], out=tmp_path, k=2, family="t", **SHORT))
    assert finds_the_groups(fits["A1"].labels)
    assert finds_the_groups(mixzoo.MixtureClusterer(k=2, family="t", random_state=1).fit_predict(DATA))


def test_the_manuals_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    assert main(["cluster", "data.csv", "--out", "found"]) == 0
    assert {"assignments.csv", "clusters.csv", "fit.nc", "report.html"} <= {
        path.name for path in Path("found").iterdir()
    }
    assert main(["predict", "found/fit.nc", "data.csv", "--out", "predicted.csv"]) == 0
    for path in ("found/assignments.csv", "predicted.csv"):
        assert finds_the_groups(mixzoo.read_table(path)["cluster"])
