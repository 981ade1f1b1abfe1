"""Generalised EM for the skewed power exponential: Newton and reweighting steps, shortened until they help."""

from functools import partial

import numpy as np
from scipy import special

from mixzoo.custom_samplers.em import maximisation
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import RowTerms, describe_rows, expected_moments
from mixzoo.custom_samplers.laws.power import log_variance_factor
from mixzoo.custom_samplers.moves.power import etas, keep_etas
from mixzoo.custom_samplers.moves.priors import strength_of
from mixzoo.custom_samplers.state import DRIFT, LOCATION


class PowerClimber(Climber):
    def log_scale_for(self, shape: float) -> float:
        return -log_variance_factor(shape, self.problem.design.d)

    def can_scale(self, tied: range) -> bool:
        prior = self.problem.design.covariance
        return prior.free and not (prior.shared and len(tied) < self.k)

    def _reweighted(self, j: int) -> RowTerms:
        """With the weight of each row in the normal that touches the density there."""
        terms, beta = describe_rows(self.chain, j, False), self.chain.now.shape[j]
        return RowTerms(
            terms.cells, beta * np.clip(terms.delta, 1e-6, 1e12) ** (beta - 1), terms.w, terms.delta
        )

    def _newton_step(self, j: int) -> np.ndarray:
        """(2, d) for the location and drift, found in eta with a curvature that is never negative."""
        chain, prior, d = self.chain, self.problem.design.coefficients, self.problem.design.d
        (eta,), location = etas(chain, j, j + 1), chain.now.coefficients[LOCATION, j]
        sigma, member = chain.now.sigma[j], self.memberships[j]
        terms, precision = self._reweighted(j), chain.factors.whiten[j].T @ chain.factors.whiten[j]
        residual, weight = terms.cells.T - location, member * terms.inverse_w
        skew = np.clip(residual @ eta, -1e4, 30)
        mills = np.sqrt(2 / np.pi) / special.erfcx(-skew / np.sqrt(2))
        slopes = np.hstack([np.broadcast_to(-eta, residual.shape), residual])
        gradient = slopes.T @ (member * mills)
        curvature = (slopes.T * (member * np.maximum(mills * (mills + skew), 0))) @ slopes
        pull = strength_of(chain, LOCATION, j) * precision + prior.precision[LOCATION, j]
        gradient[:d] += precision @ (weight @ residual) - pull @ (location - prior.mean[LOCATION, j])
        curvature[:d, :d] += weight.sum() * max(1 + 2 * (chain.now.shape[j] - 1) / d, 0.5) * precision + pull
        gradient[d:] -= strength_of(chain, DRIFT, j) * sigma @ eta
        curvature[d:, d:] += (strength_of(chain, DRIFT, j) + 1e-6) * sigma
        free, step = np.repeat(prior.free, d) > 0, np.zeros(2 * d)
        step[free] = np.linalg.lstsq(curvature[np.ix_(free, free)], gradient[free])[0]
        return np.array([step[:d], sigma @ step[d:]])

    def _move_coefficients(self, j: int, step: np.ndarray, t: float) -> None:
        self.chain.now.coefficients[:, j] += t * step

    def _move_covariances(self, dof: np.ndarray, scatter: np.ndarray, t: float) -> None:
        """Imaginary rows at the current sigma shorten the step, whatever the structure."""
        kept = etas(self.chain, 0, self.k)
        imaginary = dof * (np.maximum(self.chain.now.shape, 1) / t - 1)
        maximisation.maximise_covariances(
            self.chain, dof + imaginary, scatter + imaginary[:, None, None] * self.chain.now.sigma
        )
        keep_etas(self.chain, 0, kept)

    def maximise_components(self) -> None:
        chain, dof, scatter = self.chain, np.empty(self.k), np.empty(self.chain.now.sigma.shape)
        for j in range(self.k):
            self.backtrack(partial(self._move_coefficients, j, self._newton_step(j)), range(j, j + 1))
            moments = expected_moments(chain, j, self._reweighted(j), self.memberships[j])
            with_prior, observations = maximisation.with_prior(chain, j, moments, rows=(0,))
            dof[j] = moments[0, 1] + observations
            scatter[j] = maximisation.residual_scatter(with_prior, chain.now.coefficients[:, j] * [[1], [0]])
            # The prior of eta, to first order, with enough imaginary rows to keep the scatter positive.
            strength, pull = (
                strength_of(chain, DRIFT, j),
                chain.now.coefficients[DRIFT, j],
            )
            imaginary = strength * chain.factors.q[j]
            scatter[j] += (imaginary + (strength > 0)) * chain.now.sigma[j] - strength * np.outer(pull, pull)
            dof[j] += imaginary
        self.backtrack(partial(self._move_covariances, dof, scatter), range(self.k))
