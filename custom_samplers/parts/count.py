"""Weights for a number of components that is itself drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves import count
from mixzoo.custom_samplers.moves.joint import move_jointly
from mixzoo.custom_samplers.moves.split_merge import split_or_merge
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import AUGMENT
from mixzoo.custom_samplers.parts.weights import GROUP, allocation
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import LiveComponents
from mixzoo.custom_samplers.state import MOVE, Chain

_FIRST_K = Move(count.show_first_k, Phase.FROM_CELLS, Over.ONCE, "k", {})
_OCCUPIED = Move(count.show_occupied, Phase.ALLOCATE, Over.ONCE, "z", {"z": CARRIED}, integrates="k weights")
_SPLIT = Move(
    split_or_merge, Phase.WEIGHTS, Over.ONCE, "z shape strength", {"k": "split and merge", "z": CARRIED}
)
_COUNT = Move(count.draw_count, Phase.WEIGHTS, Over.ONCE, "z", {"k": "telescoping Gibbs", "weights": GIBBS})
_ALL = Move(count.show_all, Phase.KEEP, Over.ONCE, "k weights", {})
_SHUFFLE = Move(count.shuffle_components, Phase.WEIGHTS, Over.ONCE, "z k", {"z": CARRIED}, heeds_terms=True)
_GIVEN_LABELS = Move(
    count.draw_count_given_labels, Phase.WEIGHTS, Over.ONCE, "z", {"k": "Gibbs", "weights": GIBBS}
)


@dataclass(frozen=True, eq=False)
class CountPrior(OptionalPrior):
    """`Design.weights` must have one concentration for all components."""

    log_prior: np.ndarray  # (most + 1,)

    def layout(self, k: int, d: int) -> Layout:
        return {
            "k": Parameter((1,)),
            "full_weights": Parameter((k,), 0, shares=True),
            "sizes": Parameter((k,), 0),
        }

    def record(self, views: Mapping[str, np.ndarray]) -> count.ComponentCount:
        return count.ComponentCount(**views, log_prior=self.log_prior)


def _has_further_parameters(problem: Problem) -> bool:
    """By component, which some other part declares."""
    design = problem.design
    others = [
        prior.layout(design.k, design.d) for prior in design.optional if not isinstance(prior, CountPrior)
    ]
    return any(each.component_axis is not None for layout in others for each in layout.values())


def _can_split(problem: Problem) -> bool:
    """Whether a group's evidence, given w, has a closed form."""
    design, centres = problem.design, problem.design.coefficients
    conjugate = (centres.free == 0) | (centres.learned > 0) | (centres.strength > 0).all(axis=1)
    known_latent = design.shape.shared or not design.shape.free or problem.law.mixing is not None
    one_warp = design.warp.shared or not design.warp.free
    return bool(conjugate.all()) and known_latent and one_warp and not _has_further_parameters(problem)


@dataclass(frozen=True)
class CountedWeights(CompiledPart):
    kind = Kind.WEIGHTS

    draws_k: bool
    reorders: bool  # whether components may change places: not if PyMC draws any of their variables

    def _telescopes(self, problem: Problem) -> bool:
        """Otherwise every component stays in every move, which is valid under any terms, but slower."""
        has_terms = any(part.kind == Kind.TERMS for part in problem.parts)
        drawable = not _has_further_parameters(problem) or any(part.prior_draws() for part in problem.parts)
        return self.reorders and self.draws_k and problem.draws_z and drawable and not has_terms

    def moves(self, problem: Problem) -> list[Move]:
        if self._telescopes(problem):
            return [
                _FIRST_K,
                *allocation(problem),
                _OCCUPIED,
                GROUP,
                *[_SPLIT] * _can_split(problem),
                _COUNT,
                _ALL,
            ]
        return [*allocation(problem), GROUP, *[_SHUFFLE] * (self.reorders and problem.draws_z), _GIVEN_LABELS]

    def permits(self, move: Move) -> bool:
        """Those that remember a component by its place are left out."""
        return move.kernel is not move_jointly and "overshooting" not in move.draws

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        if not sampling:
            return
        chain.design = replace(chain.design)  # its own, since its k will change
        chain.attach(LiveComponents(count=chain.design._table[0, :1]))  # k is its first field
        from_cells = [
            move for move in schedule.sweep(problem) if move.phase == Phase.FROM_CELLS and move != _FIRST_K
        ]
        stages = count.CountStages(
            draws_k=self.draws_k,
            preparation=schedule.link(problem, schedule.preparation(problem)),
            augmentation=schedule.link(problem, [*from_cells, GROUP, AUGMENT]),
            prior_draws=np.array(
                [MOVE.address(each) for part in problem.parts for each in part.prior_draws()], int
            ),
        )
        chain.attach(stages)
