"""A law that is normal given w: the latent, the shape, and the moments that the conjugate moves read."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import scalar_log_priors
from mixzoo.custom_samplers.laws.normal import NORMAL
from mixzoo.custom_samplers.moves.augment import augment_rows
from mixzoo.custom_samplers.moves.joint import Learned, move_jointly
from mixzoo.custom_samplers.moves.scale import apply_scale, rescale_latents
from mixzoo.custom_samplers.moves.shape import measure_rows, slice_shape
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.pilots import Pilot
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.modes import Modes
from mixzoo.custom_samplers.state import Chain

COMPONENT = "groups location drift sigma warp"
AUGMENT = Move(
    augment_rows,
    Phase.AUGMENT,
    Over.SHARDS,
    reads=f"{COMPONENT} shape",
    draws={"w": "exact Gibbs", "missing": GIBBS, "sums": CARRIED},
)
_JOINT = Move(
    move_jointly,
    Phase.WITHOUT_LATENT,
    Over.COMPONENTS,
    reads=f"{COMPONENT} shape strength log_pooling pooled_scale",
    draws=dict.fromkeys(("location", "drift", "sigma", "shape"), CARRIED),
    integrates="w missing",
    heeds_terms=True,
)
_MOST_JOINT_COLUMNS = 6  # beyond these, tuning is too short to learn a covariance of all the parameters
_MEASURE = Move(measure_rows, Phase.WITHOUT_LATENT, Over.SHARDS, COMPONENT, {"distances": CARRIED})
_RESCALE = Move(
    rescale_latents,
    Phase.GIVEN_LATENT,
    Over.ONCE,
    reads="moments w location drift sigma shape",
    draws=dict.fromkeys(("w", "moments", "drift", "sigma"), CARRIED),
)


class NormalMixture(CompiledPart):
    kind = Kind.LAW
    climber: type[Climber] = Climber
    normal_given_latent = True

    def joint_moves(self, problem: Problem) -> list[Move]:
        """For a law with both a location and a drift."""
        design = problem.design
        own = problem.parts.covariance.is_plain_matrix(problem) and not design.covariance.shared
        unpinned = problem.draws_w or not self.normal_given_latent
        return [_JOINT] * bool(
            own and unpinned and design.coefficients.free.all() and design.d <= _MOST_JOINT_COLUMNS
        )

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        if sampling and self.joint_moves(problem):
            k, d, shape = problem.design.k, problem.design.d, problem.design.shape
            size = d * (d + 5) // 2 + (shape.free and not shape.shared)
            (mean, centre), (covariance, lower, whiten) = np.zeros((2, k, size)), np.zeros((3, k, size, size))
            own = Learned(
                sweeps=np.zeros(k, int),
                mean=mean,
                centre=centre,
                covariance=covariance,
                lower=lower,
                whiten=whiten,
            )
            chain.attach(own)

    def moves(self, problem: Problem) -> list[Move]:
        reduce = Move(
            problem.parts.covariance.reduction(),
            Phase.AUGMENT,
            Over.ONCE,
            "sums strength",
            {"moments": CARRIED},
        )
        shape, law, moves = problem.design.shape, problem.law, [*self.joint_moves(problem), AUGMENT, reduce]
        over = Over.ONCE if shape.shared else Over.COMPONENTS
        has_latent = law.draw_latent is not None and problem.draws_w
        if shape.free and has_latent:
            drawn = {"shape": "slice with the latent integrated out", "sigma": CARRIED, "drift": CARRIED}
            reads = "distances location drift sigma"
            moves += [
                _MEASURE,
                Move(slice_shape, Phase.WITHOUT_LATENT, over, reads, drawn, "w missing", heeds_terms=True),
            ]
        if has_latent and law.mixing is not None:
            moves.append(_RESCALE)
        if shape.free and problem.conjugate_shape and law.conjugate:
            moves.append(Move(law.conjugate[1], Phase.GIVEN_LATENT, over, "moments w", {"shape": GIBBS}))
        return moves

    def stand_in(self, problem: Problem) -> Problem:
        """w = 1."""
        design = replace(problem.design, shape=replace(problem.design.shape, free=False))
        return replace(
            problem, design=design, law=NORMAL, parts=problem.parts.replacing(self, NormalMixture())
        )

    def pilots_for_em(
        self, problem: Problem, search: Callable[[Problem], Modes], rng: np.random.Generator
    ) -> tuple[Problem, list[list[Pilot]]]:
        """The rows that they saw, and the pilots by kind. EM climbs to the top from the best of each kind."""
        sample, pilots = search(problem)
        return sample, [pilots]

    def climb(self, climber: Climber) -> None:
        for tied in climber.tied(climber.problem.design.shape):
            climber.search(partial(_change_shape, climber, tied), tied)

    def log_prior(self, chain: Chain) -> float:
        return scalar_log_priors(chain.design.shape, chain.now.shape)


def _change_shape(climber: Climber, tied: range, t: float) -> None:
    """Sigma follows, to keep the spread."""
    shape, limits = climber.chain.now.shape, climber.problem.design.shape.limits[tied.start]
    old = shape[tied.start]
    new = shape[tied] = np.clip(old * np.exp(t), limits[0] * (1 + 1e-9), limits[1] * (1 - 1e-9))
    if climber.can_scale(tied):
        factor = np.exp(climber.log_scale_for(new) - climber.log_scale_for(old))
        apply_scale(climber.chain, tied.start, tied.stop, factor)
