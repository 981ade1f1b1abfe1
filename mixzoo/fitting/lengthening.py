"""When no length is given, chains that have nearly converged go on. Work is counted, so a seed fixes the answer."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.modes import Search
from mixzoo.fitting.compiled import Next, Sampled, run_chains
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.models.spec import Spec
from mixzoo.results.diagnostics import MAX_RHAT, diagnose
from mixzoo.results.view import FitView

MOST_STAGES = 3  # after the first
DIVIDED = 1.1  # an R-hat that more draws seldom cure
_WORK = 2e10  # of all sweeps together: about three minutes of one core
_COMPARED = 16  # draws of each chain
_DECISIVE = 10.0  # a gap in their mean log-likelihood, beyond four standard errors


def sweep_work(spec: Spec) -> float:
    """A row costs each component about half of its matrix, or all of its loadings; and three more for its own."""
    products = 2 * spec.d * (spec.factors + 3) if spec.compact else spec.d**2
    return spec.n * (spec.k + (spec.k + 3) * products / 120)


def _has_straggler(view: FitView) -> bool:
    """Whether a chain ends in a mode that fits far worse than another's. Modes that fit alike must stay in view."""
    flats = view.posterior.flat(4 * _COMPARED)
    last = flats.reshape(view.posterior.chains, -1, flats.shape[1])[:, -_COMPARED:]
    totals = view.posterior.evaluate_fitted(last.reshape(-1, flats.shape[1])).totals.reshape(len(last), -1)
    return bool(np.ptp(totals.mean(axis=1)) > _DECISIVE + 4 * np.median(totals.std(axis=1)) / _COMPARED**0.5)


def _is_within_reach(view: FitView, doublings: int) -> bool:
    """R-hat's excess falls as one over the length. The later half shows chains that have only just met."""
    reach = 1 + (MAX_RHAT - 1) * 2**doublings
    later = view.draws.isel(draw=slice(view.draws.sizes["draw"] // 2, None))
    return view.diagnostics.rhat < reach or diagnose(later, view.variables, view.occupied).rhat < reach


@dataclass
class _Judge:
    """It keeps its last view of the draws."""

    settings: Settings
    view_of: Callable[[Sampled], FitView]
    steps: list[Next] = field(default_factory=list)
    spent: int = 0  # sweeps of each chain, since the first tuning
    latest: FitView | None = None

    def __call__(self, sampled: Sampled) -> Next:
        self.latest = view = self.view_of(sampled)
        if "draws" not in self.settings.unset or self.settings.thin or len(self.steps) == MOST_STAGES:
            return Next.STOP
        span = self.settings.draws * sampled.run.thin
        self.spent += span
        left = _WORK / sweep_work(view.spec) / self.settings.chains - self.spent
        if left < 1.5 * span or view.converged:
            return Next.STOP
        if view.diagnostics.rhat > DIVIDED and _has_straggler(view):
            self.steps.append(Next.REGROUP)
        else:
            self.steps.append(
                Next.LENGTHEN if _is_within_reach(view, MOST_STAGES - len(self.steps)) else Next.STOP
            )
        return self.steps[-1]


def sample_compiled(
    spec: Spec,
    settings: Settings,
    search: Search,
    view_of: Callable[[Sampled], FitView],
    problem: Problem | None = None,
) -> FitView:
    judge = _Judge(settings, view_of)
    with progress_bar("Finding starts (the first run compiles)", None, settings.progressbar) as update:
        sampled = run_chains(spec, settings, search, update, judge, problem)
    return view_of(sampled) if sampled.run.interrupted or judge.latest is None else judge.latest
