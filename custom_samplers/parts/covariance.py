"""Sigma under a conjugate prior: inverse Wishart matrices, pooled or not, or inverse gamma variances along axes."""

import numpy as np

from mixzoo.custom_samplers.moves.covariance import draw_all_covariances
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.pooling import draw_pooled_scale, draw_pooling, move_pooled_scale
from mixzoo.custom_samplers.moves.priors import covariance_log_prior
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, Move, Over, Part, Phase
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Chain

_REFRESH = Move(refresh, Phase.PREPARE, Over.COMPONENTS, "sigma drift", {})
_POOLING = Move(
    draw_pooling,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments pooled_scale",
    draws={"log_pooling": "slice with Sigma integrated out"},
    integrates="sigma location drift",
)
_SIGMA = Move(
    draw_all_covariances,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments log_pooling pooled_scale",
    draws={"sigma": GIBBS},
    integrates="location drift",
)
_SCALE_WITH_SIGMA = Move(
    move_pooled_scale,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments sigma pooled_scale",
    draws={"pooled_scale": CARRIED, "sigma": CARRIED},
    integrates="location drift",
)
_SCALE = Move(draw_pooled_scale, Phase.POOLED_SCALE, Over.ONCE, "sigma log_pooling", {"pooled_scale": GIBBS})


class ConjugateCovariance(Part):
    def moves(self, problem: Problem) -> list[Move]:
        prior = problem.design.covariance
        return [
            _REFRESH,
            *[_POOLING] * (prior.free and prior.learns_pooling),
            *[_SIGMA] * prior.free,
            *[_SCALE_WITH_SIGMA] * (prior.free and prior.learns_scale),
            *[_SCALE] * prior.learns_scale,
        ]

    def stretches_by_column(self, problem: Problem) -> bool:
        return problem.design.covariance.free and problem.design.covariance.full

    def log_prior(self, chain: Chain) -> float:
        """The pooling is a constant in EM."""
        prior, now, k, d = chain.design.covariance, chain.now, chain.design.k, chain.design.d
        own, value = 1 if prior.shared else k, 0.0
        if prior.free and prior.full:
            value += sum(covariance_log_prior(chain, j) for j in range(own))
        elif prior.free:
            terms = (prior.variance_shape + 1) * np.log(now.variances) + prior.variance_rate / now.variances
            value -= terms[:own, : 1 if prior.spherical else d].sum()
        if prior.learns_scale:
            log_det = np.linalg.slogdet(now.pooled_scale)[1]
            value += 0.5 * (
                (k * (d + np.exp(now.log_pooling[0])) - 1) * log_det - d * np.trace(now.pooled_scale)
            )
        return float(value)
