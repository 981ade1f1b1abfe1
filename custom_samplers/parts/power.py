"""The skewed power exponential. It supplies no moments, so its own Metropolis moves replace the conjugate ones."""

from dataclasses import replace

from mixzoo.custom_samplers.em.power import PowerClimber
from mixzoo.custom_samplers.moves.power import (
    eta_log_jacobian,
    move_power_component,
    move_power_components_together,
)
from mixzoo.custom_samplers.parts import CARRIED, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import AUGMENT, COMPONENT, NormalMixture
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import DRIFT, Chain

_READS = f"{COMPONENT} shape sums strength log_pooling pooled_scale"
_EACH = dict.fromkeys(("location", "drift", "sigma", "shape"), "Metropolis")
_TOGETHER = dict.fromkeys(("sigma", "shape", "log_pooling"), "Metropolis") | {"pooled_scale": CARRIED}


class PowerExponential(NormalMixture):
    climber = PowerClimber
    normal_given_latent = False

    def moves(self, problem: Problem) -> list[Move]:
        return [
            AUGMENT,
            Move(move_power_component, Phase.COVARIANCE, Over.COMPONENTS, _READS, _EACH),
            Move(move_power_components_together, Phase.COVARIANCE, Over.ONCE, _READS, _TOGETHER),
        ]

    def stand_in(self, problem: Problem) -> Problem:
        """A tilt places no centre."""
        prior = problem.design.coefficients
        free = prior.free.copy()
        free[DRIFT] = False
        design = replace(problem.design, coefficients=replace(prior, free=free))
        return super().stand_in(replace(problem, design=design))

    def log_prior(self, chain: Chain) -> float:
        """EM finds the mode in eta, so the drift's prior takes the Jacobian |sigma|."""
        return super().log_prior(chain) + eta_log_jacobian(chain, 0, chain.design.k)
