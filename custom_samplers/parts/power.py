"""The skewed power exponential. It supplies no moments, so its own Metropolis moves replace the conjugate ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.em.power import PowerClimber
from mixzoo.custom_samplers.moves.power import (
    eta_log_jacobian,
    move_power_component,
    move_power_components_together,
)
from mixzoo.custom_samplers.moves.power_jumps import reshape_component
from mixzoo.custom_samplers.parts import CARRIED, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import AUGMENT, COMPONENT, NormalMixture
from mixzoo.custom_samplers.pilots import Pilot, normal_stand_in, run_brief_pilot
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.modes import Modes
from mixzoo.custom_samplers.state import DRIFT, Chain

_READS = f"{COMPONENT} shape sums strength log_pooling pooled_scale"
_EACH = dict.fromkeys(("location", "drift", "sigma", "shape"), "Metropolis")
_TOGETHER = dict.fromkeys(("sigma", "shape", "log_pooling"), "Metropolis") | {"pooled_scale": CARRIED}
_RESHAPE = Move(
    reshape_component,
    Phase.WITHOUT_LABELS,
    Over.ONCE,
    reads="cells weights location drift sigma shape strength log_pooling pooled_scale",
    draws=dict.fromkeys(("location", "drift", "sigma", "shape"), CARRIED),
    integrates="z",
    heeds_terms=True,
)


class PowerExponential(NormalMixture):
    climber = PowerClimber
    normal_given_latent = False

    def moves(self, problem: Problem) -> list[Move]:
        return [
            *[_RESHAPE] * (problem.draws_z and bool(self.joint_moves(problem))),
            *self.joint_moves(problem),
            AUGMENT,
            Move(move_power_component, Phase.COVARIANCE, Over.COMPONENTS, _READS, _EACH, heeds_terms=True),
            Move(
                move_power_components_together,
                Phase.COVARIANCE,
                Over.ONCE,
                _READS,
                _TOGETHER,
                heeds_terms=True,
            ),
        ]

    def stand_in(self, problem: Problem) -> Problem:
        """A tilt places no centre."""
        prior = problem.design.coefficients
        free = prior.free.copy()
        free[DRIFT] = False
        design = replace(problem.design, coefficients=replace(prior, free=free))
        return super().stand_in(replace(problem, design=design))

    def pilots_for_em(
        self, problem: Problem, search: Callable[[Problem], Modes], rng: np.random.Generator
    ) -> tuple[Problem, list[list[Pilot]]]:
        """A tilt that starts in a wrong direction soon becomes an edge, which EM cannot turn.

        So where no prior holds it back, the search is of normal components, which start with none.
        """
        if problem.design.covariance.pooled:
            return super().pilots_for_em(problem, search, rng)
        normal = normal_stand_in(problem)
        sample, untilted = search(normal)
        own = {
            "design": problem.design,
            "law": problem.law,
            "parts": sample.parts.replacing(sample.parts.law, self),
        }
        sample = problem if sample is normal else replace(sample, **own)  # type: ignore[arg-type]
        return sample, [untilted, [run_brief_pilot(sample, untilted[0].draws[-1], rng)]]

    def log_prior(self, chain: Chain) -> float:
        """EM finds the mode in eta, so the drift's prior takes the Jacobian |sigma|."""
        return super().log_prior(chain) + eta_log_jacobian(chain, 0, chain.design.k)
