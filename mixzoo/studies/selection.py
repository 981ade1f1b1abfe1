"""Choose k, the family and the structure: short runs screen every candidate, and the best get a full run."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings, split_options
from mixzoo.models.building import build_spec, check_count, check_flag
from mixzoo.models.description import count_parameters
from mixzoo.models.edits import close_held
from mixzoo.models.families import find_family
from mixzoo.models.spec import Spec
from mixzoo.models.structures import STRUCTURES
from mixzoo.models.table import as_table
from mixzoo.results.criteria import CRITERIA, POINT_CRITERIA, needs_draws
from mixzoo.results.diagnostics import diagnose
from mixzoo.results.fit import Fit
from mixzoo.results.verdict import issue_warnings

DEFAULT_KS = range(1, 10)
DEFAULT_FAMILIES = ("t", "sal", "gsn", "tbc")
RULES = ("minimum", "first_minimum", "parsimony")
_FINALISTS, _CLOSE = 3, 10.0  # a runner-up gets a full run if its short run came this close
_DECISIVE = 10.0
_FAILURES = (ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """`best` is the chosen `Fit`; `table` has a row per candidate, the chosen one first."""

    best: Fit
    table: pd.DataFrame
    criterion: str

    def plot(self) -> Any:
        """The criterion against k, with a line per family and structure."""
        from mixzoo.display import plot_selection

        return plot_selection(self)

    def __repr__(self) -> str:
        return f"Chosen by {self.criterion}: {self.best!r}\n\n{self.table.head(10).to_string(float_format='{:.1f}'.format)}"


@dataclass(eq=False)
class _Candidate:
    key: dict[str, Any]  # family, k, covariance, noise
    spec: Spec | None = None
    error: Exception | None = None
    scores: dict[str, Any] = field(default_factory=dict)
    fit: Fit | None = None  # after a full run

    def run(self, settings: Settings, criterion: str, full: bool) -> None:
        assert self.spec is not None
        try:
            fit = fit_spec(self.spec, settings)
        except _FAILURES as error:
            self.error = error
            return
        if fit._run.interrupted and not full:
            raise KeyboardInterrupt
        occupied = np.flatnonzero(fit._sizes)
        # A short run is judged on its partition alone: diagnosing every Sigma would cost more than the run.
        quick = not full and fit.method != "em"
        converged = (
            diagnose(fit.idata["posterior"].to_dataset(), ["weights"], occupied).rhat < 1.1
            if quick
            else fit.converged
        )
        self.fit = fit if full else None
        self.scores = {criterion: fit.criteria[criterion]} | {
            name: fit.criteria[name] for name in fit.criteria if name != "loo"
        }
        self.scores |= {
            "parameters": count_parameters(self.spec, fit._posterior.named(fit._posterior.point)),
            "occupied": occupied.size,
            "converged": bool(converged),
            "run": "full" if full else "short",
        }


def _choices(value: Any) -> list[Any]:
    values = (
        list(dict.fromkeys(value)) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    )
    if not values:
        raise ValueError("k, family, covariance and noise each need at least one value to try.")
    return values


def _build_candidates(data: Any, grid: dict[str, list[Any]], options: dict[str, Any]) -> list[_Candidate]:
    families = [find_family(name) for name in grid["family"]]
    for name in grid["covariance"]:
        if str(name) not in STRUCTURES and not (
            str(name)[:3] in STRUCTURES and any(family.tilts for family in families)
        ):
            raise ValueError(f"Unknown covariance {name!r}. Choose from: {', '.join(STRUCTURES)}.")
    table, candidates = as_table(data), []
    for values in product(*grid.values()):
        candidate = _Candidate(dict(zip(grid, values, strict=True)))
        family, k, covariance, noise = values
        # An option of one family, such as origin, applies to that family alone.
        foreign = {name for other in families for name in other.options} - find_family(family).options.keys()
        own = {name: value for name, value in options.items() if name not in foreign}
        try:
            candidate.spec = build_spec(table, k, family, own | {"covariance": covariance, "noise": noise})
        except _FAILURES as error:
            candidate.error = error
        candidates.append(candidate)
    return candidates


def _ranked(candidates: list[_Candidate], criterion: str, rule: str) -> list[_Candidate]:
    """The candidates that ran, the rule's choice first and the rest by the criterion."""
    ran = sorted((c for c in candidates if c.error is None), key=lambda c: c.scores[criterion])
    if not ran:
        raise next(c.error for c in candidates if c.error is not None)
    choice = ran[0]
    if rule == "first_minimum":
        best_by_k = [next(c for c in ran if c.key["k"] == k) for k in sorted({c.key["k"] for c in ran})]
        rises = (
            a
            for a, b in zip(best_by_k, best_by_k[1:], strict=False)
            if b.scores[criterion] >= a.scores[criterion]
        )
        choice = next(rises, best_by_k[-1])
    elif rule == "parsimony":
        close = [c for c in ran if c.scores[criterion] <= ran[0].scores[criterion] + _DECISIVE]
        choice = min(close, key=lambda c: c.scores["parameters"])
    return [choice, *(c for c in ran if c is not choice)]


def _screen(candidates: list[_Candidate], settings: Settings, criterion: str, update: Any) -> None:
    short = replace(
        settings,
        draws=min(settings.draws, 200),
        tune=min(settings.tune, 50),
        chains=min(settings.chains, 2),
        starts=min(settings.starts, 6),
        thin=settings.thin or 2,
        cores=1,
        store_latents=False,
    )
    runnable = [candidate for candidate in candidates if candidate.spec is not None]
    through_pymc = any(
        close_held(candidate.spec, ()) for candidate in runnable if candidate.spec
    )  # not thread-safe
    pool = ThreadPoolExecutor(1 if through_pymc else settings.threads)
    try:
        for future in as_completed(
            [pool.submit(candidate.run, short, criterion, False) for candidate in runnable]
        ):
            future.result()
            update(advance=1)
    finally:
        pool.shutdown(cancel_futures=True)


def _run_finalists(
    candidates: list[_Candidate], settings: Settings, criterion: str, rule: str, update: Any
) -> None:
    """Until the rule's choice has had a full run."""
    ranked = _ranked(candidates, criterion, rule)
    queue = [
        c for c in ranked[:_FINALISTS] if abs(c.scores[criterion] - ranked[0].scores[criterion]) < _CLOSE
    ]
    while queue:
        candidate = queue.pop(0)
        candidate.run(settings, criterion, True)
        update(advance=1)
        if candidate.fit and candidate.fit._run.interrupted:
            return
        if not queue and (leader := _ranked(candidates, criterion, rule)[0]).fit is None:
            queue.append(leader)


def select(
    data: Any,
    k: int | Iterable[int] = DEFAULT_KS,
    family: str | Iterable[str] = DEFAULT_FAMILIES,
    covariance: str | Iterable[str] = "pooled",
    criterion: str = "wicl",
    random_seed: Any = None,
    *,
    noise: bool | Iterable[bool] = False,
    rule: str = "minimum",
    **options: Any,
) -> Selection:
    """Fit every combination of `k`, `family`, `covariance` and `noise`, and choose one.

    criterion : a key of `fit.criteria`. With method="em", "bic" or "icl".
    rule : "minimum"; "first_minimum", the first local minimum along k; or "parsimony", the model with
        the fewest parameters among those that no other beats by more than 10.
    options : any other option of a factory, or argument of `mixzoo.fit`.
    """
    settings, options = split_options(options | {"random_seed": random_seed})
    if criterion not in CRITERIA or rule not in RULES:
        raise ValueError(
            f"criterion must be one of {CRITERIA} and rule one of {RULES}; got {criterion!r} and {rule!r}."
        )
    if settings.method == "em" and criterion not in POINT_CRITERIA:
        raise ValueError(f"{needs_draws(criterion.upper())} Or choose criterion='bic' or 'icl'.")
    grid = {
        "family": _choices(family),
        "k": [check_count("k", value, 1) for value in _choices(k)],
        "covariance": _choices(covariance),
        "noise": [check_flag("noise", value) for value in _choices(noise)],
    }
    candidates = _build_candidates(data, grid, options)
    with progress_bar("Comparing models", len(candidates) + _FINALISTS, settings.progressbar) as update:
        settings = replace(settings, progressbar=False)
        _screen(candidates, settings, criterion, update)
        _run_finalists(candidates, settings, criterion, rule, update)
    ranked = _ranked(candidates, criterion, rule)
    chosen = next(candidate for candidate in ranked if candidate.fit)
    assert chosen.fit is not None
    rows = [c.key | c.scores | {"error": ""} for c in [chosen, *(c for c in ranked if c is not chosen)]]
    rows += [
        c.key | {"converged": False, "run": "failed", "error": str(c.error)} for c in candidates if c.error
    ]
    at_edge = len(grid["k"]) > 1 and chosen.key["k"] == max(grid["k"])
    issue_warnings(
        [
            *chosen.fit.warnings,
            *[f"The best k, {chosen.key['k']}, is the largest tried; try larger values too."] * at_edge,
        ]
    )
    return Selection(chosen.fit, pd.DataFrame(rows).astype({"occupied": "Int64"}), criterion)
