"""EM's step under a compact sigma. The shrinkage and the sharing are constants.

The coefficients move first, with the scores integrated out. Sigma follows, with the scores as missing data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixzoo.custom_samplers.compact.parameters import FactorModel
from mixzoo.custom_samplers.covariance_parameters import Volumes
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.covariances import maximise_base_size, maximise_variances, maximise_volumes
from mixzoo.custom_samplers.em.expectation import RowTerms
from mixzoo.custom_samplers.em.maximisation import TINY
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import strength_of
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain


class _Pattern(NamedTuple):
    """Rows of one pattern. Given w, their expected residual is `offsets - w drift`, also in the missing cells."""

    offsets: np.ndarray  # (rows, d)
    drift: np.ndarray  # (d,)
    weights: np.ndarray  # (3, rows) memberships times E[1 / w], 1 and E[w]
    missing: np.ndarray  # (d,) mask
    score_covariance: np.ndarray  # (q, q) given the observed cells


class _Sums(NamedTuple):
    """As in `algebra.Compact`, but expected."""

    dof: float
    squares: np.ndarray  # (d,)
    cross: np.ndarray  # (q, d)
    score_squares: np.ndarray  # (q, q)


def _factors(chain: Chain, j: int) -> np.ndarray:
    return chain.record(FactorModel).loadings[j] * np.sqrt(
        chain.record(Volumes).volume[j] if chain.has(Volumes) else 1.0
    )


def _score_map(factors: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(d, q) from a residual to its expected scores, and their covariance."""
    pulls = factors * precision
    covariance = np.linalg.inv(np.eye(len(factors)) + pulls @ factors.T)
    return pulls.T @ covariance, covariance


def _by_pattern(chain: Chain, j: int, terms: RowTerms, memberships: np.ndarray) -> Iterator[_Pattern]:
    rows, factors, (location, drift) = chain.rows, _factors(chain, j), chain.now.coefficients[:, j]
    edges = np.searchsorted(rows.pattern, np.arange(rows.observed.size + 1))
    weights = memberships * np.stack([terms.inverse_w, np.ones(memberships.size), terms.w])
    for pattern in np.flatnonzero(np.diff(edges)):
        span, missing = slice(edges[pattern], edges[pattern + 1]), np.zeros(location.size, bool)
        missing[rows.columns[pattern, rows.observed[pattern] :]] = True
        to_scores, covariance = _score_map(factors, ~missing / chain.now.variances[j])
        both = np.vstack([terms.cells[:, span].T - location, drift])
        both[:, missing] = both @ to_scores @ factors[:, missing]
        yield _Pattern(both[:-1], both[-1], weights[:, span], missing, covariance)


def _coefficient_step(chain: Chain, j: int, patterns: list[_Pattern], free: list[int]) -> np.ndarray:
    """(2, d). An independent prior is met column by column, against a bound on inv(sigma)."""
    prior, variances = chain.design.coefficients, chain.now.variances[j]
    strengths = np.array([strength_of(chain, row, j) for row in (LOCATION, DRIFT)])
    offsets, step = chain.now.coefficients[:, j] - prior.mean[:, j], np.zeros((2, variances.size))
    totals = np.sum([each.weights.sum(axis=1) for each in patterns], axis=0)
    curvature = (np.array([totals[:2], totals[1:]]) + np.diag(strengths + TINY))[np.ix_(free, free)]
    gradient = -strengths[:, None] * offsets
    for each in patterns:
        gradient += each.weights[:2] @ each.offsets - np.outer(each.weights[1:].sum(axis=1), each.drift)
    if not prior.diagonal[:, j].any():
        step[free] = np.linalg.solve(curvature, gradient[free])
        return step
    factors, firmness = _factors(chain, j), prior.diagonal[:, j] * variances
    gradient -= gradient @ _score_map(factors, 1 / variances)[0] @ factors + firmness * offsets
    by_column = curvature + firmness[free].T[..., None] * np.eye(len(free))
    step[free] = np.linalg.solve(by_column, gradient[free].T[..., None])[..., 0].T
    return step


def _maximise_coefficients(climber: Climber, j: int, patterns: list[_Pattern]) -> np.ndarray:
    """Returns the change."""
    chain = climber.chain
    coefficients, free = chain.now.coefficients[:, j], np.flatnonzero(chain.design.coefficients.free).tolist()
    step = _coefficient_step(chain, j, patterns, free)
    coefficients += step
    if not climber.keeps_clear_of_rows(j):
        coefficients -= step
        step = _coefficient_step(chain, j, patterns, [row for row in free if row != LOCATION])
        coefficients += step
    return step


def _expected_sums(chain: Chain, j: int, patterns: list[_Pattern], step: np.ndarray) -> _Sums:
    factors, variances, prior = _factors(chain, j), chain.now.variances[j], chain.design.coefficients
    to_scores, covariance = _score_map(factors, 1 / variances)
    dof, squares, cross = 0.0, np.zeros(variances.size), np.zeros(factors.shape)

    def add(left: np.ndarray, right: np.ndarray) -> None:
        """left' right joins the scatter, of which only its diagonal and its product with `to_scores` are kept."""
        squares[:] += np.einsum("id,id->d", left, right)
        cross[:] += (left @ to_scores).T @ right

    for each in patterns:
        offsets, drift, (inverse, plain, direct) = (
            each.offsets - step[LOCATION],
            each.drift + step[DRIFT],
            each.weights,
        )
        add(offsets, inverse[:, None] * offsets - plain[:, None] * drift)
        add(drift[None], (direct.sum() * drift - plain @ offsets)[None])
        unseen = plain.sum() * each.missing
        add(factors * each.missing, each.score_covariance @ factors * unseen)
        squares += unseen * variances
        cross += to_scores.T * (unseen * variances)
        dof += plain.sum()
    for row in (LOCATION, DRIFT):
        if strength := strength_of(chain, row, j):
            offset = (chain.now.coefficients[row, j] - prior.mean[row, j])[None]
            add(offset, strength * offset)
            dof += 1
    return _Sums(dof, np.maximum(squares, 0), cross, cross @ to_scores + dof * covariance)


def _prior_squares(chain: Chain) -> np.ndarray:
    """(d,) the loadings' prior is proportional to exp(-these / psi / 2)."""
    model = chain.record(FactorModel)
    apart = ((model.loadings - model.common_loadings) ** 2).sum(axis=0) / (1 - model.sharing[0])
    return np.cumprod(model.shrinkage) @ (model.common_loadings**2 / model.sharing[0] + apart)


def loadings_log_prior(chain: Chain) -> float:
    model = chain.record(FactorModel)
    if not (model.loadings.size and chain.design.covariance.free):
        return 0.0
    psi, entries = (
        chain.now.variances[0] / chain.record(Volumes).volume[0],
        (chain.design.k + 1) * model.shrinkage.size,
    )
    return -0.5 * float((entries * np.log(psi) + _prior_squares(chain) / psi).sum())


def _maximise_factors(
    chain: Chain, dof: np.ndarray, squares: np.ndarray, cross: np.ndarray, scores: np.ndarray
) -> None:
    model, volume = chain.record(FactorModel), chain.record(Volumes).volume
    prior, (k, q, d) = chain.design.covariance, cross.shape
    tau, products = np.diag(np.cumprod(model.shrinkage)), cross / np.sqrt(volume)[:, None, None]
    apart = tau / (1 - model.sharing[0])
    inverses = np.linalg.inv(scores + apart)
    common = tau / model.sharing[0] + (apart @ inverses @ scores).sum(axis=0)
    model.common_loadings[:] = np.linalg.solve(common, (apart @ inverses @ products).sum(axis=0))
    model.loadings[:] = inverses @ (products + apart @ model.common_loadings)
    residuals = squares / volume[:, None] + (model.loadings * (scores @ model.loadings - 2 * products)).sum(
        axis=1
    )
    rate = prior.variance_rate[0] + (np.maximum(residuals, 0).sum(axis=0) + _prior_squares(chain)) / 2
    psi = rate / (prior.variance_shape[0] + 1 + (dof.sum() + (k + 1) * q) / 2)
    chain.now.variances[:] = volume[:, None] * psi
    maximise_volumes(chain, dof * (d + q), residuals @ (1 / psi) + np.trace(scores, axis1=1, axis2=2))


def regress(climber: Climber, terms: list[RowTerms]) -> None:
    chain, sums = climber.chain, []
    for j in range(climber.k):
        patterns = list(_by_pattern(chain, j, terms[j], climber.memberships[j]))
        sums.append(_expected_sums(chain, j, patterns, _maximise_coefficients(climber, j, patterns)))
    dof, squares, cross, scores = map(np.array, zip(*sums, strict=True))
    if chain.design.covariance.free:
        if cross.size:
            _maximise_factors(chain, dof, squares, cross, scores)
        else:
            maximise_variances(chain, dof, squares)
        model = chain.record(FactorModel)
        c = maximise_base_size(chain, model.loadings.size + model.common_loadings.size)
        model.loadings /= np.sqrt(c)
        model.common_loadings /= np.sqrt(c)
    for j in range(climber.k):
        refresh(chain, j)
