"""One EM run. Every step raises the expected complete log-posterior given z, so the objective never falls."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.design import ScalarPrior
from mixzoo.custom_samplers.em.expectation import (
    RowTerms,
    describe_rows,
    fill_memberships,
    weighted_log_likelihood,
)
from mixzoo.custom_samplers.moves.scale import can_scale
from mixzoo.custom_samplers.moves.shape import ridge_log_scale
from mixzoo.custom_samplers.problem import Problem, new_chain
from mixzoo.custom_samplers.sampler import run_stages
from mixzoo.custom_samplers.state import LOCATION

_PROBE = 0.02  # the step of the finite differences in a search along one parameter


class Climber:
    """For normal mixtures. `objective` holds the log-posterior, up to a constant, at each iteration."""

    stall = 0.0  # a run that gains less than this in ten iterations has converged

    def __init__(self, problem: Problem, flat: np.ndarray, set_back: float = 0.0) -> None:
        self.problem, self.set_back, self.k = problem, set_back, problem.design.k
        self.chain = new_chain(problem, sampling=False)
        self._preparation = schedule.link(problem, schedule.preparation(problem))
        self.memberships = np.empty((self.k + problem.design.noisy, len(problem.y)))
        self._counts = (
            np.ones(len(problem.y)) if problem.counts is None else problem.counts[problem.rows.source]
        )
        self.load(flat)
        now = self.chain.now
        for prior, values in ((problem.design.shape, now.shape), (problem.design.warp, now.warp)):
            if prior.free:
                values[:] = np.clip(values, prior.limits[:, 0] + 1e-6, prior.limits[:, 1] - 1e-6)
        self.load(now.flat)
        self.objective = [self.expect()]

    def load(self, flat: np.ndarray) -> None:
        self.chain.now.flat[:] = flat
        run_stages(self.chain, self._preparation)

    def _log_prior(self) -> float:
        return sum(part.log_prior(self.chain) for part in self.problem.parts)

    def expect(self) -> float:
        return fill_memberships(self.chain, self._counts, self.memberships) + self._log_prior()

    def surrogate(self, components: range) -> float:
        """The part of the expected log-posterior that these components affect."""
        value = sum(weighted_log_likelihood(self.chain, j, self.memberships[j]) for j in components)
        value += self._log_prior()
        return -np.inf if np.isnan(value) else value

    def _try(
        self, start: np.ndarray, change: Callable[[float], None], components: range, t: float
    ) -> tuple[float, np.ndarray]:
        self.load(start)
        change(t)
        self.load(self.chain.now.flat)
        return self.surrogate(components), self.chain.now.flat.copy()

    def backtrack(self, change: Callable[[float], None], components: range) -> None:
        """Take the first of ever shorter steps that improves the surrogate."""
        start, current = self.chain.now.flat.copy(), self.surrogate(components)
        if not any(self._try(start, change, components, 0.3**halvings)[0] > current for halvings in range(7)):
            self.load(start)

    def search(self, change: Callable[[float], None], components: range) -> None:
        """One safeguarded Newton step along a line through the current state, from finite differences."""
        start = self.chain.now.flat.copy()
        attempt = partial(self._try, start, change, components)
        tried = [(self.surrogate(components), start), attempt(-_PROBE), attempt(_PROBE)]
        centre, down, up = (value for value, _ in tried)
        bend = up + down - 2 * centre
        t = _PROBE * (down - up) / (2 * bend) if -np.inf < bend < 0 else (0.5 if up > down else -0.5)
        tried.append(attempt(float(np.clip(t, -0.5, 0.5))))
        self.load(max(tried, key=lambda entry: entry[0])[1])

    def tied(self, prior: ScalarPrior) -> list[range]:
        """The sets of components that have one free value of a parameter between them."""
        if not prior.free:
            return []
        return [range(self.k)] if prior.shared else [range(j, j + 1) for j in range(self.k)]

    def can_scale(self, tied: range) -> bool:
        return can_scale(self.chain, tied.start, tied.stop)

    def log_scale_for(self, shape: float) -> float:
        return ridge_log_scale(self.chain, shape)

    def _describe(self) -> list[RowTerms]:
        """A row with no cell may be completed under any law. It gets w = 1, since its own w may have no mean."""
        rows, has_latent = self.chain.rows, self.problem.law.draw_latent is not None
        blank = np.flatnonzero(rows.observed[rows.pattern] == 0)
        terms = [describe_rows(self.chain, j, has_latent) for j in range(self.k)]
        for each in terms:
            each.w[blank] = each.inverse_w[blank] = 1.0
        return terms

    def keeps_clear_of_rows(self, j: int) -> bool:
        """Or else the location must be held back, as in Franczak, Browne and McNicholas."""
        if not (self.set_back and self.problem.design.coefficients.free[LOCATION]):
            return True
        rows, delta = self.chain.rows, describe_rows(self.chain, j, False).delta
        return not (delta[rows.observed[rows.pattern] >= 2] < self.set_back).any()

    def refit_to_new_cells(self) -> None:
        """After the warp has changed, with the last expectations of w."""
        moved = zip(self._describe(), self._terms, strict=True)
        terms = [RowTerms(new.cells, old.inverse_w, old.w, new.delta) for new, old in moved]
        self.problem.parts.covariance.regress(self, terms)

    def maximise_components(self) -> None:
        self._terms = self._describe()
        self.problem.parts.covariance.regress(self, self._terms)

    def iterate(self) -> None:
        for part in self.problem.parts:
            part.climb(self)
        self.objective.append(self.expect())
