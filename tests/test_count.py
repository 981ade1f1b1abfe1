"""A range for k."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.moves.count import ComponentCount
from mixzoo.custom_samplers.moves.split_merge import split_or_merge
from mixzoo.custom_samplers.problem import unflatten
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.display.content import FitContent
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.building import build_spec
from mixzoo.models.edits import close_held
from mixzoo.models.lowering import lower
from mixzoo.models.parts.count import ORDER
from tests.families import FAMILIES, QUICK, quick_fit, two_groups
from tests.joint import THRESHOLD, joint_scores, small_spec
from tests.test_exact_joint import SAFE

X, Z = two_groups("t", 120)
K = range(1, 5)
CASES = {
    **{family: (family, SAFE.get(family, {}), []) for family in FAMILIES if family != "mspe"},
    "noise and gaps": ("t", {"noise": True, "missing": True}, []),
    "intervals": ("t", {"d": 3, "recorded": True}, []),
    **{name: ("nig", {"covariance": name}, []) for name in ("VVV", "VVI", "EEE")},
    "swapped priors": (
        "t",
        {
            "priors": {
                "k": pm.Poisson.dist(2),
                "mu": pm.Normal.dist(4, 2),
                "weights": pm.Dirichlet.dist([0.4] * 4),
            }
        },
        [],
    ),
    "custom prior": ("t", {"priors": {"nu": pm.Weibull.dist(2, 9)}, "noise": True}, []),
    "in their places": ("t", {}, [ORDER]),
}


@pytest.mark.parametrize(
    "case", [name if name == "t" else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
)
def test_sweeps_keep_the_prior(case):
    family, options, held = CASES[case]
    spec = small_spec(family, k=K, **options)
    assert schedule.faults(schedule.sweep(lower(spec, close_held(spec, held)))) == []
    scores = joint_scores(spec, held)
    assert {"k", "sizes", "full_weights"} <= scores.keys() and max(scores.values()) < THRESHOLD, scores


def test_a_wrong_draw_of_k_is_caught():
    def tilt(sampler):
        record = sampler.chain.record(ComponentCount)
        record.log_prior = record.log_prior + 0.4 * np.arange(record.log_prior.size)

    assert joint_scores(small_spec("t", k=K), sabotage=tilt)["k"] > THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("family", ["t", "nig"])
def test_splits_and_merges_alone_keep_the_posterior(family):
    """Many of them in each sweep must leave `occupied` as it is with none."""
    problem, shares = lower(small_spec(family, k=K)), []
    for repeats in (0, 15):
        sampler, moves = Sampler(problem, 1), schedule.sweep(problem)[:-1]
        moves = [
            each for move in moves for each in [move] * (repeats if move.kernel is split_or_merge else 1)
        ]
        sampler.stages = schedule.link(problem, moves)
        occupied = (unflatten(problem.design, sampler.run(20_000, 10))["sizes"] > 0).sum(axis=1)
        shares.append(np.bincount(occupied, minlength=5) / occupied.size)
    assert shares[0][1:].min() > 0.01 and np.abs(shares[0] - shares[1]).max() < 0.03, shares


@pytest.mark.parametrize("number", [0, 1])
def test_the_posterior_is_that_of_every_partition_summed(shared, number):
    case = json.loads((shared / "reference" / "unknown_k.json").read_text())[number]
    priors = {
        "mu": mixzoo.ConjugateNormal(case["mean"], case["strength"]),
        "Sigma": mixzoo.InverseWishart.dist(case["nu"], np.array(case["scale"])),
    }
    fit = quick_fit(
        case["x"], range(1, 7), "gaussian", {"draws": 8000, "thin": 4}, priors=priors, resolution=0
    )
    np.testing.assert_allclose(fit.k_probabilities, case["k"], atol=0.02)
    np.testing.assert_allclose(view_of(fit).occupied_probabilities, case["occupied"], atol=0.02)


@pytest.mark.parametrize("start", [1, 15])
def test_chains_forget_how_many_components_they_began_with(start):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 5)) + 5 * np.eye(5)[np.arange(1000) % 4]
    problem = lower(build_spec(x, range(1, 16), "t", {}))
    sampler, flat = Sampler(problem, 1), problem.initial.copy()
    views = unflatten(problem.design, flat)
    views["k"][:], views["weights"][:-1] = start, (np.arange(15) < start) / start
    sampler.load(flat)
    sampler.set_tuning(True)
    sampler.run(1, 500)
    assert np.median((unflatten(problem.design, sampler.run(300, 3))["sizes"] > 0).sum(axis=1)) == 4


def test_a_fit_answers_for_the_likeliest_number_and_is_saved(tmp_path, capsys):
    x = pd.DataFrame(X, columns=["a", "b"]).mask(np.eye(120, 2, dtype=bool))
    quick_fit(x, range(1, 9), noise=True, priors={"k": pm.Poisson.dist(3)}).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    draws = fit.idata["posterior"]
    assert fit.k == 2 and fit.probabilities.shape == (120, 3) and adjusted_rand_index(fit.labels, Z) > 0.9
    assert list(fit.k_probabilities.index) == list(
        range(1, 9)
    ) and fit.k_probabilities.sum() == pytest.approx(1)
    assert ((draws["weights"] > 0).sum("component") == draws["k"]).all() and (
        draws["occupied"] <= draws["k"]
    ).all()
    assert ((draws["weights"] > 0) == (draws["component"] < draws["k"])).all()
    assert {"k", "occupied", "mu[1, b]"} <= set(fit.summary().index) and "mu[2, a]" not in fit.summary().index
    assert fit.summary().loc["mu[0, a]", "sd"] < 0.3 and "k from 1 to 8, most likely 2" in repr(fit)
    assert fit.criteria["waic"] == pytest.approx(quick_fit(x, noise=True).criteria["waic"], abs=4)
    assert fit.merge().k == 2 and len(fit.moments()) == 4 and fit.sample(5).shape == (5, 2)
    assert "How many" in FitContent(view_of(fit)).tabs()
    assert fit.plot("k").axes and "log_likelihood" in fit.add_log_likelihood()
    mixzoo.describe_priors(fit)
    assert "Poisson(3) on 1 to 8  [step: split and merge, and telescoping Gibbs]" in capsys.readouterr().out


def test_sensitivity_needs_one_k():
    with pytest.raises(ValueError, match="compare their k_probabilities"):
        mixzoo.sensitivity(mixzoo.t_mixture(X, K), {"nu": [4]})


@pytest.mark.slow
def test_pymc_samples_it_too_and_the_shell_reports_it(tmp_path):
    with mixzoo.t_mixture(X, range(1, 6)) as model:
        idata = pm.sample(2000, tune=200, chains=2, cores=1, random_seed=1, quiet=True)
    theirs, ours = (
        mixzoo.Fit.from_idata(model, idata),
        mixzoo.fit(model, **QUICK | {"draws": 2000, "thin": 8}),
    )
    assert (theirs.labels == ours.labels).all() and (
        theirs.k_probabilities - ours.k_probabilities
    ).abs().max() < 0.15
    assert (idata["posterior"]["z"].max("row") < idata["posterior"]["k"]).all()
    pd.DataFrame(X, columns=["a", "b"]).to_csv(tmp_path / "x.csv", index=False)
    flags = ["--k", "1-5", "--sample-k", "--draws", "100", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "x.csv"), *flags]) == 0
    assert mixzoo.load(tmp_path / "out" / "fit.nc").k_probabilities.idxmax() == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": range(0, 3)}, "all at least 1"),
        ({"family": "mspe"}, "range for k does not work with the mspe family"),
        ({"covariance": "EEV"}, "range for k does not work with covariance='EEV'"),
        ({"samples": Z}, "range for k does not work with samples="),
        ({"labels": Z}, "range for k does not work with labels="),
        ({"marginalize": True}, "range for k does not work with marginalize"),
        ({"priors": {"k": pm.Gamma.dist(2, 1)}}, "discrete distribution"),
        ({"priors": {"weights": pm.Dirichlet.dist([1, 2, 3, 4])}}, "4 equal numbers"),
        ({"priors": {"nu": [3, 4, 5, 6]}}, "the same prior"),
        ({"priors": {"mu": mixzoo.ConjugateNormal(np.eye(4, 2))}}, "the same prior"),
        ({"fit": {"method": "em"}}, 'does not work with method="em"'),
    ],
)
def test_what_it_does_not_work_with_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(X, **{"k": K} | options)
