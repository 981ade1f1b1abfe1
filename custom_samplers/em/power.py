"""Generalised EM for the skewed power exponential: Newton and reweighting steps, shortened until they help."""

import math
from functools import partial

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.em import maximisation
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.covariances import maximise_covariances
from mixzoo.custom_samplers.em.expectation import (
    RowTerms,
    describe_rows,
    expected_moments,
    weighted_log_likelihood,
)
from mixzoo.custom_samplers.laws.power import log_variance_factor
from mixzoo.custom_samplers.maths.elementary import LOG_2PI, copy, dot, log_normal_cdf
from mixzoo.custom_samplers.maths.linalg import (
    add_outer,
    add_scaled,
    apply,
    cholesky,
    combine,
    difference,
    inner_square,
    invert_lower,
    transpose,
)
from mixzoo.custom_samplers.moves.collapsed import copy_component
from mixzoo.custom_samplers.moves.density import refresh_drift
from mixzoo.custom_samplers.moves.matrix import prior_precision
from mixzoo.custom_samplers.moves.power import etas, keep_etas
from mixzoo.custom_samplers.moves.priors import coefficient_log_prior, strength_of
from mixzoo.custom_samplers.moves.volume import ties_sizes
from mixzoo.custom_samplers.records import Matrix, Vector
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain

_NEWTON_STEPS, _SHORTENINGS, _NEGLIGIBLE = 2, 7, 1e-10


@kernel
def _slopes(chain: Chain, j: int, memberships: Vector) -> tuple[Vector, Matrix]:
    """The gradient in the location and eta, and a curvature that is never negative."""
    d, beta, prior = chain.design.d, chain.now.shape[j], chain.design.coefficients
    eta, location = etas(chain, j, j + 1)[0], chain.now.coefficients[LOCATION, j]
    precision, gradient, curvature = (
        inner_square(chain.factorised.whiten[j]),
        np.zeros(2 * d),
        np.zeros((2 * d, 2 * d)),
    )
    slope, weights = np.zeros(2 * d), 0.0
    add_scaled(-1.0, eta, slope)
    for i in np.flatnonzero(memberships > _NEGLIGIBLE):
        for column in range(d):
            slope[d + column] = chain.rows.y[column, i] - location[column]
        pull, skew = apply(precision, slope[d:]), max(dot(slope[d:], eta), -1e4)
        weight = memberships[i] * beta * min(max(dot(pull, slope[d:]), 1e-6), 1e12) ** (beta - 1.0)
        mills = math.exp(-0.5 * (skew * skew + LOG_2PI) - log_normal_cdf(skew))
        add_scaled(weight, pull, gradient)
        weights += weight
        if mills > _NEGLIGIBLE:
            add_scaled(memberships[i] * mills, slope, gradient)
            add_outer(memberships[i] * max(mills * (mills + skew), 0.0), slope, slope, curvature)
    firmness, strength = prior_precision(chain, LOCATION, j), strength_of(chain, DRIFT, j)
    combine(1.0, firmness, strength_of(chain, LOCATION, j), precision, firmness)
    add_scaled(-1.0, apply(firmness, difference(location, prior.mean[LOCATION, j])), gradient)
    add_scaled(-strength, chain.now.coefficients[DRIFT, j], gradient[d:])
    combine(1.0, firmness, weights * max(1.0 + 2.0 * (beta - 1.0) / d, 0.5) + 1e-9, precision, firmness)
    for row in range(d):
        add_scaled(1.0, firmness[row], curvature[row])
        add_scaled(strength + 1e-6, chain.now.sigma[j, row], curvature[d + row, d:])
    return gradient, curvature


@kernel
def _newton_step(chain: Chain, j: int, memberships: Vector) -> Vector:
    """For the location, then the drift."""
    (gradient, curvature), d = _slopes(chain, j, memberships), chain.design.d
    for place in range(2 * d):
        if not chain.design.coefficients.free[place // d]:
            for other in range(2 * d):
                curvature[place, other] = curvature[other, place] = place == other
            gradient[place] = 0.0
    whiten = invert_lower(cholesky(curvature))
    step = apply(transpose(whiten), apply(whiten, gradient))
    copy(apply(chain.now.sigma[j], step[d:]), step[d:])
    return step


@kernel
def _gain(chain: Chain, j: int, memberships: Vector) -> float:
    refresh_drift(chain, j)
    return weighted_log_likelihood(chain, j, memberships) + coefficient_log_prior(chain, j)


@kernel
def _improve_coefficients(chain: Chain, j: int, memberships: Vector) -> None:
    location, drift = chain.now.coefficients[LOCATION, j], chain.now.coefficients[DRIFT, j]
    current = _gain(chain, j, memberships)
    for _ in range(_NEWTON_STEPS):
        step = _newton_step(chain, j, memberships)
        copy_component(chain.now, chain.before, j)
        for shortening in range(_SHORTENINGS):
            add_scaled(0.3**shortening, step[: location.size], location)
            add_scaled(0.3**shortening, step[location.size :], drift)
            value = _gain(chain, j, memberships)
            if value > current:
                current = value
                break
            copy_component(chain.before, chain.now, j)
    refresh_drift(chain, j)


class PowerClimber(Climber):
    #: The likelihood often rises for ever with the tilt, by ever less.
    stall = 0.01

    def log_scale_for(self, shape: float) -> float:
        return -log_variance_factor(shape, self.problem.design.d)

    def can_scale(self, tied: range) -> bool:
        return self.problem.design.covariance.free and not (ties_sizes(self.chain) and len(tied) < self.k)

    def _reweighted(self, j: int) -> RowTerms:
        """With the weight of each row in the normal that touches the density there."""
        terms, beta = describe_rows(self.chain, j, False), self.chain.now.shape[j]
        return RowTerms(
            terms.cells, beta * np.clip(terms.delta, 1e-6, 1e12) ** (beta - 1), terms.w, terms.delta
        )

    def _move_covariances(self, dof: np.ndarray, scatter: np.ndarray, t: float) -> None:
        """Imaginary rows at the current sigma shorten the step, whatever the structure."""
        kept = etas(self.chain, 0, self.k)
        imaginary = dof * (np.maximum(self.chain.now.shape, 1) / t - 1)
        maximise_covariances(
            self.chain, dof + imaginary, scatter + imaginary[:, None, None] * self.chain.now.sigma
        )
        keep_etas(self.chain, 0, kept)

    def maximise_components(self) -> None:
        chain, dof, scatter = self.chain, np.empty(self.k), np.empty(self.chain.now.sigma.shape)
        for j in range(self.k):
            _improve_coefficients(chain, j, self.memberships[j])
            moments = expected_moments(chain, j, self._reweighted(j), self.memberships[j])
            with_prior, observations = maximisation.with_prior(chain, j, moments, rows=(0,))
            dof[j] = moments[0, 1] + observations
            scatter[j] = maximisation.residual_scatter(with_prior, chain.now.coefficients[:, j] * [[1], [0]])
            # The prior of eta, to first order, with enough imaginary rows to keep the scatter positive.
            strength, pull = (
                strength_of(chain, DRIFT, j),
                chain.now.coefficients[DRIFT, j],
            )
            imaginary = strength * chain.factorised.q[j]
            scatter[j] += (imaginary + (strength > 0)) * chain.now.sigma[j] - strength * np.outer(pull, pull)
            dof[j] += imaginary
        self.backtrack(partial(self._move_covariances, dof, scatter), range(self.k))
