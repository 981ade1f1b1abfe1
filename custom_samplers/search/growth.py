"""Reach each number of components from the last, by splitting and joining (Ueda et al. 2000).

Independent starts must place every component at once, and beyond a handful some always land in one group.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mixzoo.custom_samplers.partitions import search_space, starting_partitions
from mixzoo.custom_samplers.pilots import Pilot, scored, settle, starting_point
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.search.proposals import join_losses, pair_off, rank_cuts
from mixzoo.custom_samplers.search.resizing import inherit, resize

_SWEEPS, _KEPT, _THIN, _SETTLING = 40, 20, 2, 6
_SMALL_CELLS = 8000  # below this sweeps are cheap and scores are noisy, so runs are longer
_FRESH_UP_TO, _FRESH_ROWS = 6, 2000  # on small tables a first cut is often wrong, and other starts are cheap
_ROWS_PER_COMPONENT = 4
_EXCHANGED_FROM, _EXCHANGES = 10, 4
_NOISY_ROWS, _CONFIRMED = 1000, 3


def component_charge(n: int, d: int) -> float:
    """What a component must gain in WAIC. It is BIC's surplus over AIC, for a centre and a weight."""
    return (d + 1) * max(math.log(n) - 2, 1)


class Growth:
    """The best solution so far for each number of components. The problem's own k does not matter."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.y = problem, rng, search_space(problem)
        self.charge = component_charge(*self.y.shape)
        self.best: dict[int, Pilot] = {}
        self._labelled = int(problem.known.max(initial=-1)) + 1  # these components come first, and stay
        self._length = int(np.clip(_SMALL_CELLS // self.y.size, 1, 4))

    def count(self, pilot: Pilot) -> int:
        return pilot.evaluation.probabilities.shape[1] - self.problem.design.noisy

    def cost(self, k: int) -> float:
        return self.best[k].score + self.charge * k

    def leader(self) -> int:
        return min(self.best, key=self.cost)

    def keep(self, pilot: Pilot) -> Pilot:
        """The better of this solution and the best of its size."""
        k = self.count(pilot)
        self.best[k] = min(self.best.get(k, pilot), pilot, key=lambda each: each.score)
        return self.best[k]

    def run(self, k: int, flat: np.ndarray, length: int = 1) -> Pilot:
        problem = resize(self.problem, k)
        sampler = Sampler(problem, self.rng)
        sampler.load(flat)
        sampler.set_tuning(True)
        sampler.run(1, _SWEEPS * self._length)
        draws = sampler.run(_KEPT * self._length * length, _THIN)
        return scored(problem, draws)

    def start(self, k: int, z: np.ndarray, attempt: int = 0) -> Pilot:
        return self.keep(self.run(k, starting_point(resize(self.problem, k), z, attempt, self.rng)))

    def start_afresh(self, k: int, starts: int) -> Pilot:
        for attempt, z in enumerate(starting_partitions(resize(self.problem, k), starts, self.rng)):
            self.start(k, z, attempt)
        return self.best[k]

    def descend(self, pilot: Pilot, parents: Sequence[int], z: np.ndarray) -> Pilot:
        """Run from the partition z, with component j starting as a copy of the pilot's `parents[j]`."""
        source, target = resize(self.problem, self.count(pilot)), resize(self.problem, len(parents))
        flat = inherit(source.design, pilot.draws[-1], target.design, np.array(parents))
        z = np.where(self.problem.known >= 0, self.problem.known, z)
        return self.run(len(parents), settle(target, flat, z, _SETTLING, self.rng))

    def split(self, pilot: Pilot, count: int) -> Pilot | None:
        """With up to `count` more components, after refilling empty ones. None if nothing can be cut."""
        k, z = self.count(pilot), pilot.evaluation.probabilities.argmax(axis=1)
        parents, noise = list(range(k)), z == k
        empty = [j for j in range(self._labelled, k) if np.count_nonzero(z == j) < 2]
        for cut in rank_cuts(self.y, z, k, self.rng)[: count + len(empty)]:
            place = empty.pop() if empty else len(parents)
            parents[place : place + 1], z[cut.rows] = [cut.component], place
        if len(parents) == k:
            return None
        return self.descend(pilot, parents, np.where(noise, len(parents), z))

    def join(self, pilot: Pilot, count: int, bearable: float = math.inf, crisp: bool = False) -> Pilot:
        """With the cheapest pair joined, and up to `count` pairs in all if each loses less than `bearable`."""
        k, probabilities = self.count(pilot), pilot.evaluation.probabilities
        losses = join_losses(self.y, probabilities[:, :k], self._labelled, crisp)
        parents, z = pair_off(probabilities, losses, self._labelled, 1, count, bearable)
        return self.descend(pilot, list(parents), z)

    def climb(self, ceiling: Callable[[], float]) -> Pilot:
        """Split until there are `ceiling()` components."""
        n = len(self.y)
        pilot = self.best[max(self.best)] if self.best else self.start_afresh(max(self._labelled, 1), 1)
        while (k := self.count(pilot)) < min(ceiling(), n // _ROWS_PER_COMPONENT):
            larger = self.split(pilot, max(1, k // 4))
            if larger is None:
                break
            pilot = self.keep(larger)
            if self.count(pilot) <= _FRESH_UP_TO and n <= _FRESH_ROWS:
                pilot = self.start_afresh(self.count(pilot), int(np.clip(_FRESH_ROWS // n, 2, 4)))
        return pilot

    def prune(self, pilot: Pilot, floor: Callable[[], float]) -> Pilot:
        """Join until `floor()` components are left. This undoes early cuts that later ones made needless."""
        while (k := self.count(pilot)) > (fewest := max(floor(), self._labelled, 1)):
            count = max(1, min(k // 5, int(k - fewest)))
            pilot = self.keep(self.join(pilot, count, self.charge / 2))
        return pilot

    def reach(self, k: int) -> Pilot | None:
        """The best solution with k components, from above if there is none yet. None if the rows are too few."""
        if k not in self.best or k == max(self.best):
            self.climb(lambda: 1.25 * k + 1)
            above = [count for count in self.best if count > k]
            if above:
                self.prune(self.best[min(above) if k in self.best else max(above)], lambda: k)
        if k in self.best:
            self.exchange(k)
        return self.best.get(k)

    def exchange(self, k: int) -> None:
        """Split the most promising components and join the least useful, for as long as it helps."""
        for _ in range(_EXCHANGES * (k >= _EXCHANGED_FROM)):
            before, larger = self.best[k].score, self.split(self.best[k], 2)
            while larger and (count := self.count(larger)) > k:
                self.keep(larger)
                larger = self.join(larger, count - k, self.charge / 2)
            if larger is None or self.keep(larger).score > before - self.charge:
                return

    def confirm(self) -> None:
        """Score the leaders again on longer runs, if the table is small enough for short ones to mislead."""
        if len(self.y) <= _NOISY_ROWS:
            for k in sorted(self.best, key=self.cost)[:_CONFIRMED]:
                self.best[k] = self.run(k, self.best[k].draws[-1], length=3)

    def explore(self, most: float = math.inf) -> None:
        """Go well past the best number of components, or to `most`, and come back through it."""
        top = self.climb(lambda: min(1.4 * self.leader() + 2, most))
        self.prune(top, lambda: 0.8 * self.leader() - 0.5)
        self.exchange(self.leader())
        self.confirm()
