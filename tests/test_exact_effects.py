"""Batches and covariates: their moves keep the prior, and the kernels' density is the declared model's."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.custom_samplers import schedule
from mixzoo.models.declaration import declare
from mixzoo.models.lowering import lower
from tests.joint import ROWS, THRESHOLD, joint_scores, small_spec

pytestmark = pytest.mark.slow
BATCHES = {"batches": [0, 1, 0, 2, 0, 1, 2, 0]}
ADJUSTED = {"adjust_for": np.linspace(-1, 1, ROWS) ** 3}
REGRESSED = {"regress_on": pd.DataFrame({"dose": np.cos(np.arange(ROWS)), "arm": [*"aabbabab"]})}
GATED = {"weights_on": np.c_[np.arange(ROWS), np.arange(ROWS) % 3]}
CASES = {
    "weights on covariates": ("t", GATED | REGRESSED | {"k": 3, "noise": True, "labels": [0] + [None] * 7}),
    "batches with limits and noise": (
        "t",
        BATCHES | {"d": 3, "recorded": True, "missing": True, "noise": True},
    ),
    "all three, with a drift": ("nig", BATCHES | ADJUSTED | REGRESSED | {"missing": True}),
    "slopes after Box-Cox": ("tbc", ADJUSTED | REGRESSED | {"missing": True}),
    "slopes with limits and no location": ("gsn", ADJUSTED | REGRESSED | {"d": 3, "recorded": True}),
}


@pytest.mark.parametrize(("family", "options"), CASES.values(), ids=CASES)
def test_the_sweep_keeps_the_prior(family, options):
    spec = small_spec(family, **options)
    assert schedule.faults(schedule.sweep(lower(spec))) == []
    scores = joint_scores(spec)
    assert scores.keys() >= {name for prior in lower(spec).design.optional for name in prior.layout(2, 2)}
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.parametrize(
    ("family", "options"), [("t", BATCHES | {"noise": True}), ("tbc", GATED | {"noise": True})]
)
def test_the_kernels_density_is_the_declared_one(family, options):
    model = declare(small_spec(family, marginalize=True, missing=True, **options, **ADJUSTED, **REGRESSED))
    fit = mixzoo.fit(model, 4, 20, 1, 1, random_seed=1, progressbar=False, starts=1)
    theirs = pm.compute_log_likelihood(fit.idata, model=model, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(view_of(fit).criteria.evaluation.totals, theirs["x"].sum("row")[0], rtol=1e-8)
