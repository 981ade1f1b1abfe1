"""A sweep cut in two at the latent, so that another step can draw it."""

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.parts import Phase
from mixzoo.custom_samplers.problem import Problem, Seed
from mixzoo.custom_samplers.sampler import Sampler, run_stages


class SplitSampler(Sampler):
    """Both methods need `set_latents` first, with z and w."""

    def __init__(self, problem: Problem, seed: Seed) -> None:
        super().__init__(problem, seed)
        moves = schedule.sweep(problem)
        self._before = schedule.link(problem, [move for move in moves if move.phase <= Phase.AUGMENT])
        self._latent = schedule.link(problem, [move for move in moves if move.phase == Phase.AUGMENT])
        self._after = schedule.link(problem, [move for move in moves if move.phase >= Phase.AUGMENT])

    def draw_latent(self) -> None:
        """w given z and the parameters, with missing cells integrated out."""
        run_stages(self.chain, self._latent)

    def run_from_latent(self, sweeps: int) -> None:
        """The usual cycle, entered at the latent: the parameters given this w, then z with w integrated out.

        That outdates w. A fresh one completes the state, from which any valid step for w may go on.
        """
        address, self.chain.draw_latent = self.chain.draw_latent, 0
        run_stages(self.chain, self._after)
        self.chain.draw_latent = address
        self.run(1, sweeps - 1)
        run_stages(self.chain, self._before)
