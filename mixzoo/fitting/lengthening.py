"""When no length is given, chains that have nearly converged go on. Work is counted, so a seed fixes the answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.modes import Search
from mixzoo.fitting.compiled import Next, Sampled, run_chains
from mixzoo.fitting.progress import Update, progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.models.spec import Spec
from mixzoo.results.grouping import Grouping

_MOST_STAGES = 5  # after the first
_FAR_APART = 1.1  # an R-hat at which a chain may be in another mode
_WORK = 2e10  # of all sweeps together: about three minutes of one core
_COMPARED = 16  # draws of each chain
_DECISIVE = 10.0  # a gap in their mean log-likelihood, beyond four standard errors


def sweep_work(spec: Spec) -> float:
    """A row costs each component about half of its matrix, or all of its loadings; and three more for its own."""
    products = 2 * spec.d * (spec.factors + 3) if spec.compact else spec.d**2
    loadings = 0.55 * spec.k * spec.d * (spec.factors + 3) ** 2 if spec.compact else 0.0  # whatever the rows
    products += 10 * len(spec.table.categorical)
    return spec.n * (spec.k + (spec.k + 3) * products / 120) + loadings


def _has_straggler(view: Grouping) -> bool:
    """Whether a chain ends in a mode that fits far worse than another's. Modes that fit alike must stay in view."""
    flats = view.posterior.flat(4 * _COMPARED)
    last = flats.reshape(view.posterior.chains, -1, flats.shape[1])[:, -_COMPARED:]
    totals = view.posterior.evaluate_fitted(last.reshape(-1, flats.shape[1])).totals.reshape(len(last), -1)
    return bool(np.ptp(totals.mean(axis=1)) > _DECISIVE + 4 * np.median(totals.std(axis=1)) / _COMPARED**0.5)


def _is_within_reach(view: Grouping, draws: int, times: float) -> bool:
    """Whether chains so many times as long should converge. The later half shows those that have only just met."""
    if view.diagnostics.divided:
        return False
    return view.diagnostics.shortfall < times or view.diagnose_from(draws // 2).shortfall < times


@dataclass
class _Judge[View: Grouping]:
    """Of whatever the view reports. It keeps only the view at which it stops, so that others' draws are freed."""

    settings: Settings
    view_of: Callable[[Sampled], View]
    work: float
    stages: int = 0
    spent: int = 0  # sweeps of each chain, since the first tuning
    final: View | None = None

    def _next(self, view: View) -> Next:
        if "draws" not in self.settings.unset or self.settings.thin or self.stages == _MOST_STAGES:
            return Next.STOP
        span = self.settings.draws * view.run.thin
        self.stages, self.spent = self.stages + 1, self.spent + span
        left = self.work / sweep_work(view.spec) / self.settings.chains - self.spent
        if left < 1.5 * span or view.converged:
            return Next.STOP
        if view.diagnostics.rhat > _FAR_APART and _has_straggler(view):
            return Next.REGROUP
        times = min(2 ** (_MOST_STAGES + 1 - self.stages), 1 + left / (1.5 * span))
        return Next.LENGTHEN if _is_within_reach(view, self.settings.draws, times) else Next.STOP

    def __call__(self, sampled: Sampled) -> Next:
        view = self.view_of(sampled)
        if not (step := self._next(view)):
            self.final = view
        return step


def sample_until_settled[View: Grouping](
    spec: Spec,
    settings: Settings,
    search: Search,
    view_of: Callable[[Sampled], View],
    update: Update,
    work: float,
    problem: Problem | None = None,
) -> View:
    judge = _Judge(settings, view_of, work)
    sampled = run_chains(spec, settings, search, update, judge, problem)
    return view_of(sampled) if sampled.run.interrupted or judge.final is None else judge.final


def sample_compiled[View: Grouping](
    spec: Spec,
    settings: Settings,
    search: Search,
    view_of: Callable[[Sampled], View],
    problem: Problem | None = None,
) -> View:
    """With a progress bar of its own, and the work that a fit may take."""
    with progress_bar("Finding starts (the first run compiles)", None, settings.progressbar) as update:
        return sample_until_settled(spec, settings, search, view_of, update, _WORK, problem)
