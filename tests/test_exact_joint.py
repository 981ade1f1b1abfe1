"""Exactness checks 3 and 5: the joint test, and proof that it can fail."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import mixzoo
from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.linalg import add_scaled
from mixzoo.custom_samplers.maths.random import normal
from mixzoo.custom_samplers.moves.box_cox import slice_power
from mixzoo.custom_samplers.moves.cells import draw_cells, imputation, propose_cells
from mixzoo.custom_samplers.moves.collapsed import begin_proposal, log_target, settle_proposal
from mixzoo.custom_samplers.moves.density import refresh_drift
from mixzoo.custom_samplers.moves.enveloped import draw_enveloped_allocations
from mixzoo.custom_samplers.moves.joint import move_jointly
from mixzoo.custom_samplers.moves.overshoot import overshoot_components
from mixzoo.custom_samplers.moves.power import move_power_component, move_power_components_together
from mixzoo.custom_samplers.moves.regression import reduce_moments
from mixzoo.custom_samplers.moves.rounded import draw_rounded_allocations
from mixzoo.custom_samplers.moves.shape import slice_shape
from mixzoo.custom_samplers.moves.tuned import TILT_LENGTH, cool
from mixzoo.custom_samplers.parts import covariance as covariance_part
from mixzoo.custom_samplers.parts import weights as weights_part
from mixzoo.custom_samplers.state import DRIFT
from tests.families import every_family
from tests.joint import THRESHOLD, joint_scores, small_spec

# Near lam = 0, heavy tails leave the range of a float when transformed back.
SAFE = {"tbc": {"priors": {"lam": pm.Uniform.dist(0.4, 2.0)}}}
CONJUGATE = mixzoo.ConjugateNormal([[2.0, 4.0], [3.0, 7.0]], [0.5, 2.0])
WISHART = mixzoo.InverseWishart.dist(4.5, [[1.0, 0.3], [0.3, 2.0]])
OPTIONS = {
    **{
        f"t {name}": ("t", {"covariance": name, "d": 3})
        for name in (
            "EII",
            "VII",
            "EEI",
            "VVI",
            "EEE",
            "EEV",
            "VVE",
            "VVV",
            "VEI",
            "EVI",
            "VEE",
            "EVE",
            "VEV",
            "EVV",
        )
    },
    "sal factor": ("sal", {"covariance": "factor", "d": 3, "factors": 2, "noise": True, "missing": True}),
    "gaussian factor": ("gaussian", {"covariance": "factor", "d": 3, "factors": 3}),
    "gsn factor": ("gsn", {"covariance": "factor", "d": 3, "factors": 1, "priors": {"sharing": 0.7}}),
    "box-cox factor": ("tbc", {"covariance": "factor", "d": 3, "factors": 2, "missing": True, **SAFE["tbc"]}),
    "recorded factor": ("t", {"covariance": "factor", "d": 3, "factors": 2, "recorded": True}),
    "factor, independent normals": (
        "nig",
        {"covariance": "factor", "d": 3, "factors": 2, "priors": {"mu": pm.Normal.dist([3, 5, 8], 2)}},
    ),
    "sal VVI, missing": ("sal", {"covariance": "VVI", "missing": True}),
    "recorded VEI": ("t", {"covariance": "VEI", "d": 3, "recorded": True}),
    "box-cox EVV": ("tbc", {"covariance": "EVV", **SAFE["tbc"]}),
    **{
        f"mspe {name}": ("mspe", {"covariance": name})
        for name in ("EIIV", "VVIE", "EEEV", "EEVE", "VVEV", "VVVV", "VEIV", "EVVE")
    },
    "symmetric mspe": ("mspe", {"skew": False, "d": 3}),
    "one dimension": ("sal", {"d": 1}),
    "one component": ("nig", {"k": 1, "d": 3}),
    "shared nu": ("t", {"shared": ["nu"]}),
    "arms": ("laplace", {"latent_step": "arms"}),
    "free lambda2": ("laplace", {"priors": {"lambda2": pm.Gamma.dist(3, 1)}}),
    "paper": ("gsn", {"priors": "paper", "origin": 0}),
    "own lam": ("tbc", {"shared": [], "covariance": "EEV", **SAFE["tbc"]}),
    "normal box-cox": ("tbc", {"covariance": "VVI", "priors": {"nu": np.inf, **SAFE["tbc"]["priors"]}}),
    "box-cox priors": ("tbc", {"priors": {"mu": CONJUGATE, "Sigma": WISHART, **SAFE["tbc"]["priors"]}}),
    "swapped conjugate": (
        "sal",
        {
            "priors": {
                "mu": CONJUGATE,
                "alpha": CONJUGATE,
                "Sigma": WISHART,
                "weights": pm.Dirichlet.dist([5, 2]),
            }
        },
    ),
    "swapped beta": ("gsn", {"priors": {"p": pm.Beta.dist([5, 2], 1)}}),
    "non-conjugate nu": ("t", {"priors": {"nu": pm.LogNormal.dist(2, 0.5)}}),
    "non-conjugate p": ("gsn", {"priors": {"p": pm.TruncatedNormal.dist(0.7, 0.2, lower=0.2, upper=1)}}),
    "independent normals": (
        "nig",
        {"priors": {"mu": pm.Normal.dist([3, 5], 2), "alpha": pm.MvNormal.dist([0, 1], np.eye(2))}},
    ),
    "fixed location": ("sal", {"priors": {"mu": [[2, 4], [3, 7]]}, "covariance": "VII"}),
    "fixed sigma": ("t", {"priors": {"Sigma": np.eye(2), "weights": [0.7, 0.3]}}),
}


@every_family
@pytest.mark.parametrize(
    "extras", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["plain", "noise and missing cells"]
)
def test_sweeps_keep_the_prior(family, extras):
    options = {"noise": True, "missing": True} if extras else {}
    scores = joint_scores(small_spec(family, **options, **SAFE.get(family, {})))
    assert {"weights", "coefficients", "sigma", "log_pooling", "pooled_scale", "strength"} <= scores.keys()
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.slow
def test_sweeps_keep_the_prior_under_every_option(case):
    family, options = OPTIONS[case]
    scores = joint_scores(small_spec(family, **options))
    assert max(scores.values()) < THRESHOLD, scores


@pytest.fixture
def as_if_many_rows(monkeypatch):
    monkeypatch.setattr(covariance_part, "_OVERSHOT_FROM", 0)
    monkeypatch.setattr(weights_part, "_PROPOSED_FROM", 0)


# Priors worth many rows, because gamma variables of a small shape are drawn afresh instead.
FIRM = {
    "Sigma": mixzoo.InverseWishart.dist(9, [[2.0, 0.6], [0.6, 4.0]]),
    "weights": pm.Dirichlet.dist([6, 4]),
}
MANY_ROWS = {
    "t": ("t", {"priors": FIRM}),
    "t, labelled": ("t", {"labels": ["a", "b", *[None] * 6], "noise": True, "d": 3}),
    "t in samples": ("t", {"samples": [0, 0, 0, 1, 1, 1, 2, 2]}),
    "nig": ("nig", {"noise": True, "missing": True}),
    "skew-t": ("skew_t", {"noise": True}),
    "gaussian, labelled": ("gaussian", {"labels": ["a", "b", *[None] * 6], "noise": True, "priors": FIRM}),
    "gsn": ("gsn", {"priors": FIRM, "labels": ["a", "b", *[None] * 6]}),
    "laplace": ("laplace", {"covariance": "VVV", "d": 3}),
    "shared nu": ("t", {"shared": ["nu"], "missing": True}),
    "fixed location": ("sal", {"priors": {"mu": [[2, 4], [3, 7]], "alpha": CONJUGATE}}),
    "recorded": ("sal", {"d": 3, "recorded": True, "noise": True}),
    "samples": ("nig", {"samples": [0, 0, 0, 1, 1, 1, 2, 2]}),
    "own priors": (
        "t",
        {"priors": {"nu": pm.Weibull.dist(2, 8), "mu": pm.StudentT.dist(4, mu=[3, 5], sigma=0.7)}},
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case not in ("t", "nig"))) for case in MANY_ROWS]
)
def test_the_moves_for_many_rows_keep_the_prior(case, as_if_many_rows):
    def check(sampler):
        kernels = {move.kernel for move in schedule.sweep(sampler.problem)}
        assert overshoot_components in kernels
        assert (draw_enveloped_allocations in kernels) == (family in ("gsn", "sal", "nig", "skew_t"))
        assert (draw_rounded_allocations in kernels) == (family == "t")

    family, options = MANY_ROWS[case]
    scores = joint_scores(small_spec(family, **options), sabotage=check)
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"d": 1}, {"noise": True, "labels": ["a", "b", *[None] * 6]}])
def test_the_jumps_of_the_tilt_keep_the_prior_on_their_own(options):
    others = dict.fromkeys((move_power_component, move_power_components_together, move_jointly), cool)
    scores = joint_scores(small_spec("mspe", **options), sabotage=swapping(others))
    assert max(scores.values()) < THRESHOLD, scores


WEIBULL, STUDENT = pm.Weibull.dist(2, 8), pm.StudentT.dist(4, mu=[3, 5], sigma=0.7)
OWN_TERMS = {
    "Weibull nu, Student mu": ("t", {"priors": {"nu": WEIBULL, "mu": STUDENT}}, None),
    "drift and weights": (
        "nig",
        {
            "priors": {"alpha": pm.Laplace.dist(0.3, 0.5), "noise_weight": pm.Kumaraswamy.dist(2, 5)},
            "noise": True,
        },
        lambda model: -4 * model["weights"][0] ** 2,
    ),
    "variances": ("sal", {"covariance": "VVI", "priors": {"variances": pm.Gamma.dist(3, 4)}}, None),
    "ordered, with a pooled Sigma": (
        "t",
        {},
        lambda model: pm.math.switch(
            model["mu"][0, 0] < model["mu"][1, 0], -pm.math.tanh(model["Sigma"][0, 0, 0]), -np.inf
        ),
    ),
    "psi and beta": (
        "mspe",
        {"priors": {"psi": pm.Laplace.dist(1, 1.5), "beta": pm.Weibull.dist(4, 1.2)}},
        None,
    ),
    "lam": ("tbc", {"priors": {"lam": pm.Triangular.dist(0.4, 2, 0.6)}}, None),
}


@pytest.mark.parametrize("case", OWN_TERMS)
@pytest.mark.slow
def test_sweeps_keep_compiled_priors_and_potentials(case):
    family, options, potential = OWN_TERMS[case]
    scores = joint_scores(small_spec(family, **options), potential=potential)
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.slow
def test_a_compiled_prior_that_is_ignored_is_caught():
    def ignore(sampler):
        sampler.chain.own_terms = 0

    spec = small_spec("t", **OWN_TERMS["Weibull nu, Student mu"][1])
    assert joint_scores(spec, sabotage=ignore, replicates=300)["coefficients"] > THRESHOLD


RECORDED = {"d": 3, "recorded": True}


@pytest.mark.slow
@every_family
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "counts, noise and missing cells"])
def test_sweeps_keep_the_prior_of_rounded_censored_and_two_valued_data(family, extras):
    """The rows of a count are so many rows to the sampler, so each is simulated afresh."""
    options = {"noise": True, "missing": True, "counts": [1, 2, 1, 1, 0, 2, 1, 1]} if extras else {}
    spec = small_spec(family, **RECORDED, **options, **SAFE.get(family, {}))
    assert spec.recording.two_valued[2] and spec.recording.step[1] and spec.intervals.open[:, 0].any()
    scores = joint_scores(spec)
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.parametrize("covariance", ["pooled", "VVV", "EEE", "VVI"])
def test_sweeps_keep_the_prior_of_intervals_under_each_kind_of_covariance(covariance):
    scores = joint_scores(small_spec("gaussian", covariance=covariance, **RECORDED), replicates=1000)
    assert max(scores.values()) < THRESHOLD, scores


def test_sweeps_keep_the_prior_with_labels():
    scores = joint_scores(small_spec("t", labels=["a", "b", "a", None, None, None, None, None]))
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.parametrize("held", ["mu", "alpha", "Sigma", "W", "z", "pooled_scale", "mu_strength"])
@pytest.mark.slow
def test_sweeps_keep_the_prior_when_pymc_samples_a_block(held):
    scores = joint_scores(small_spec("nig"), held=[held], replicates=1000)
    assert max(scores.values()) < THRESHOLD, scores


@kernel
def reduce_with_a_degree_of_freedom_too_few(chain, task):
    reduce_moments(chain, task)
    for j in range(chain.design.k):
        chain.groups.dof[j] -= 1.0


@kernel
def stretch_tilt_without_the_jacobian(chain, j):
    move_power_component(chain, j)
    current, drift = log_target(chain, j, j), chain.now.coefficients[DRIFT, j]
    add_scaled(np.expm1(begin_proposal(chain, j, TILT_LENGTH) * normal(chain.streams[j])), drift, drift)
    refresh_drift(chain, j)
    settle_proposal(chain, j, TILT_LENGTH, current, 0.0)


def swapping(wrong):
    def sabotage(sampler):
        moves = [
            replace(move, kernel=wrong.get(move.kernel, move.kernel))
            for move in schedule.sweep(sampler.problem)
        ]
        sampler.stages = schedule.link(sampler.problem, moves)

    return sabotage


@every_family
@pytest.mark.slow
def test_a_wrong_update_is_caught(family):
    wrong = {
        reduce_moments: reduce_with_a_degree_of_freedom_too_few,
        move_power_component: stretch_tilt_without_the_jacobian,
    }
    spec = small_spec(family, covariance="VVV", priors={"lam": 0.8} if family == "tbc" else None)
    scores = joint_scores(spec, sabotage=swapping(wrong))
    assert scores["coefficients" if family == "mspe" else "sigma"] > THRESHOLD


@pytest.mark.parametrize(
    ("name", "move"), [("shape", slice_shape), ("warp", slice_power)], ids=["shape", "lam"]
)
def test_a_parameter_that_never_moves_is_caught(name, move):
    with pytest.raises(AssertionError, match=f"{name} is stuck"):
        joint_scores(small_spec("tbc", **SAFE["tbc"]), replicates=50, sabotage=swapping({move: cool}))


@kernel
def shift_bounds(chain, by):
    bounds = imputation(chain).bounds.reshape(-1)
    for i in range(bounds.size):
        bounds[i] += by


@kernel
def draw_from_shifted_intervals(chain, shard):
    shift_bounds(chain, 0.1)
    draw_cells(chain, shard)
    shift_bounds(chain, -0.1)


@kernel
def propose_from_shifted_intervals(chain, shard):
    shift_bounds(chain, 0.1)
    propose_cells(chain, shard)
    shift_bounds(chain, -0.1)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["t", "mspe"])
def test_a_wrong_truncation_is_caught(family):
    wrong = {draw_cells: draw_from_shifted_intervals, propose_cells: propose_from_shifted_intervals}
    assert joint_scores(small_spec(family, **RECORDED), sabotage=swapping(wrong))["rows"] > THRESHOLD
