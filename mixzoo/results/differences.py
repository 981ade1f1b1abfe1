"""Which of many quantities differ between samples' conditions. Every integral is a sum on a grid, so nothing is random.

    y[f, s] = what is allowed for + compared[s] @ (common + effect[f]) + Normal(0, spread[f]**2 + error[f, s])
    log spread[f] ~ Normal, with a mean and width that are learned
    effect[f] = 0, or else is drawn from a wide normal, at a rate that is learned

Log shares have the term `common`, and one for each sample, because shares sum to 1. Compare scCODA (Büttner et al.,
"scCODA is a Bayesian model for compositional single-cell data analysis"), which needs a reference cluster instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from mixzoo.results.study_design import StudyDesign

_SPREADS = np.geomspace(0.003, 4.0, 48)
_WIDTHS = np.array([0.15, 0.3, 0.6, 1.2])  # of the log spreads
_SLABS = np.array([0.5, 1.0, 2.0, 4.0])  # standard deviations of an effect that is not 0, equally likely
_RATES = (np.arange(20) + 0.5) / 20
_VAGUE, _UNKNOWN = 1e-10, 1e6  # a coefficient's prior precision, and a variance that only that can bound
_ENDS = np.array([0.05, 0.95])


class Differences(NamedTuple):
    """Each (quantities, contrasts). NaN where the samples do not determine it."""

    effect: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    probability: np.ndarray


class _Regressions(NamedTuple):
    chances: np.ndarray  # (quantities, spreads) the posterior of each spread
    estimates: np.ndarray  # (contrasts, quantities, spreads)
    variances: np.ndarray


def _regress(
    y: np.ndarray, errors: np.ndarray, x: np.ndarray, contrasts: int, kept: np.ndarray
) -> _Regressions:
    """By weighted least squares at each spread. `kept` is the share of its variance that y has left."""
    evidence = np.empty((len(y), _SPREADS.size))
    estimates, variances = np.empty((2, contrasts, *evidence.shape))
    for place, spread in enumerate(_SPREADS):
        weights = 1 / (spread**2 + errors)
        weighted = x.T * weights[:, None]
        precision = weighted @ x + _VAGUE * np.eye(x.shape[1])
        covariance = np.linalg.inv(precision)
        coefficients = np.linalg.solve(precision, np.matvec(weighted, y)[..., None])[..., 0]
        misfit = (weights * (y - coefficients @ x.T) ** 2).sum(axis=1) / kept
        sizes = np.log(np.where(weights > 0, weights, 1)).sum(axis=1) - np.linalg.slogdet(precision)[1]
        evidence[:, place] = (sizes - misfit) / 2
        estimates[..., place] = coefficients[:, -contrasts:].T
        variances[..., place] = np.abs(np.einsum("fcc->cf", covariance)[-contrasts:])
    gaps = np.log(_SPREADS) - np.log(_SPREADS)[:, None]
    priors = softmax(-0.5 * (gaps / _WIDTHS[:, None, None]) ** 2, axis=-1).reshape(-1, _SPREADS.size)
    likelihoods = softmax(evidence, axis=1) + 1e-200
    marginals = likelihoods @ priors.T
    chances = likelihoods * ((softmax(np.log(marginals).sum(axis=0)) / marginals) @ priors)
    return _Regressions(chances, estimates, variances)


def _density(chances: np.ndarray, gaps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return (chances * np.exp(-0.5 * gaps**2 / variances) / np.sqrt(variances)).sum(axis=-1) + 1e-300


def _interval(chances: np.ndarray, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Of a mixture of normals, by bisection."""
    kept = chances > 1e-7
    chances, means, sds = (np.broadcast_to(each, kept.shape)[kept] for each in (chances, means, sds))
    low, high = np.full(2, (means - 2 * sds).min()), np.full(2, (means + 2 * sds).max())
    for _ in range(30):
        middle = (low + high) / 2
        is_below = ndtr((middle[:, None] - means) / sds) @ chances < _ENDS * chances.sum()
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def _judge(
    chances: np.ndarray, estimates: np.ndarray, variances: np.ndarray, is_relative: bool
) -> np.ndarray:
    """(4, quantities) as in `Differences`, for one contrast."""
    common, log_prior = np.zeros(1), np.zeros((_RATES.size, 1))
    if is_relative:  # most do not change: the rate is Beta(1, 3)
        centres, sds = (chances * estimates).sum(axis=1), np.sqrt((chances * variances).sum(axis=1))
        common = np.unique(centres[:, None] + sds[:, None] * np.linspace(-5, 5, max(200 // len(sds), 7) | 1))
        log_prior = 2 * np.log1p(-_RATES[:, None]) + np.log(np.gradient(common))
    gaps = estimates - common[:, None, None]
    unchanged = _density(chances, gaps, variances)
    changed = np.mean([_density(chances, gaps, variances + slab**2) for slab in _SLABS], axis=0)
    either = _RATES[:, None, None] * changed + (1 - _RATES[:, None, None]) * unchanged
    log_posterior = log_prior + np.log(either).sum(axis=-1)
    posterior = np.exp(log_posterior - logsumexp(log_posterior))
    joint = np.einsum("rc,r,rcf->fc", posterior, _RATES, changed / either)  # of a change, and of `common`
    found = np.empty((4, len(joint)))
    for f, chance in enumerate(joint.sum(axis=1)):
        weights = np.outer(joint[f] / chance, chances[f])
        effect = (weights * gaps[:, f]).sum() * (chance if is_relative else 1)
        lower, upper = _interval(weights, gaps[:, f], np.sqrt(variances[f]))
        found[:, f] = effect, min(lower, effect), max(upper, effect), min(chance, 1)
    return found


def find_differences(
    y: np.ndarray, errors: np.ndarray, design: StudyDesign, is_relative: bool
) -> Differences:
    """Of (quantities, samples) on a scale where 1 is a large change. `errors` are variances; inf marks no value.

    A relative effect is drawn towards 0 by the chance that it is 0. Intervals are those of an effect that is not.
    """
    unit = 2 * design.compared.std() if design.is_numeric else 1.0  # as between two equal arms
    x, count = np.hstack([design.allowed_for, design.compared / unit]), len(design.contrasts)
    if is_relative:  # each sample's own term is a mean of its log shares, in which the steady ones count most
        spreads = np.full(len(y), 0.1)
        for _ in range(2):
            weights = 1 / (spreads + errors.mean(axis=1))
            weights /= weights.sum()
            fitted = _regress(y - weights @ y, errors, x, count, 1 - weights)
            spreads = fitted.chances @ _SPREADS**2
    else:
        fitted = _regress(y, errors, x, count, np.ones(len(y)))
    found = np.full((4, len(y), count), np.nan)
    for contrast, (estimates, variances) in enumerate(zip(fitted.estimates, fitted.variances, strict=True)):
        if (known := variances[:, 0] < _UNKNOWN).any():
            found[:, known, contrast] = _judge(
                fitted.chances[known], estimates[known], variances[known], is_relative
            )
    return Differences._make([*(found[:3] / unit), found[3]])


def findings(probabilities: np.ndarray, fdr: float) -> np.ndarray:
    """The likeliest, for as long as the expected share of false ones is at most `fdr`. None is less likely than not."""
    chances = np.nan_to_num(probabilities)
    order = np.argsort(-chances, kind="stable")
    found = np.empty(order.size, bool)
    found[order] = np.cumsum(1 - chances[order]) <= fdr * np.arange(1, order.size + 1)
    return found & (chances > 0.5)
