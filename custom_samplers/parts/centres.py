"""Location and drift, as the coefficients of a regression on (1, w), under normal priors."""

from dataclasses import replace

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.moves.priors import coefficient_log_prior
from mixzoo.custom_samplers.moves.regression import draw_coefficients, draw_strength
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain


class NormalCentres(CompiledPart):
    kind = Kind.CENTRES

    def moves(self, problem: Problem) -> list[Move]:
        free = problem.design.coefficients.free
        drawn = {
            name: GIBBS if free[row] else CARRIED for name, row in (("location", LOCATION), ("drift", DRIFT))
        }
        moves = [
            Move(
                draw_coefficients, Phase.CENTRES, Over.ONCE, "moments sigma strength", drawn, plain_only=True
            )
        ]
        if problem.design.coefficients.draws_strength.any():
            moves.append(
                Move(draw_strength, Phase.STRENGTH, Over.ONCE, "location drift sigma", {"strength": GIBBS})
            )
        return moves

    def stand_in(self, problem: Problem) -> Problem:
        """One coefficient places each centre."""
        prior = problem.design.coefficients
        free = prior.free.copy()
        free[DRIFT] &= not free[LOCATION]
        return replace(problem, design=replace(problem.design, coefficients=replace(prior, free=free)))

    def climb(self, climber: Climber) -> None:
        """Sigma too, which comes from the same moments."""
        climber.maximise_components()

    def log_prior(self, chain: Chain) -> float:
        return sum(coefficient_log_prior(chain, j) for j in range(chain.design.k))
