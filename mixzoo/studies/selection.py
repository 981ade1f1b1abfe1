"""Choose k, the family and the structure: short runs screen every candidate, and the best get a full run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings, split_options
from mixzoo.models.building import check_count, check_flag
from mixzoo.models.families import find_family
from mixzoo.models.structures import STRUCTURES
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.results.criteria import CRITERIA, POINT_CRITERIA, needs_draws
from mixzoo.results.verdict import issue_warnings
from mixzoo.studies.candidates import Candidate, build_candidates, screen

DEFAULT_KS = range(1, 10)
DEFAULT_FAMILIES = ("t", "sal", "gsn")  # one each for heavy tails, skewness and several modes
RULES = ("minimum", "first_minimum", "parsimony")
_FINALISTS, _CLOSE = 3, 4.0  # a rival k gets a full run too if its short run came this close
_DECISIVE = 10.0
_BEYOND = "Try larger values, or mixzoo.cluster, which joins the components of one group."


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """`best` is the chosen `Fit`; `table` has a row per candidate, the chosen one first."""

    best: Fit
    table: pd.DataFrame
    criterion: str

    def plot(self) -> Any:
        """The criterion against k, with a line per family and structure."""
        from mixzoo.display.studies import plot_selection

        return plot_selection(self)

    def __repr__(self) -> str:
        scores = dict.fromkeys([self.criterion, "bic"])
        shown = ["family", "k", "covariance", "noise", *scores, "occupied", "converged", "run"]
        leaders = self.table[shown].head(8).to_string(index=False, float_format="{:.1f}".format)
        return f"Chosen by {self.criterion}: {self.best!r}\n\nThe best of {len(self.table)} candidates:\n{leaders}"


def _choices(value: Any) -> list[Any]:
    values = (
        list(dict.fromkeys(value)) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    )
    if not values:
        raise ValueError("k, family, covariance and noise each need at least one value to try.")
    return values


def _check_structures(grid: dict[str, list[Any]]) -> None:
    """A misspelt name is an error, not a row that failed."""
    suffixes = {suffix for family in map(find_family, grid["family"]) for suffix in family.suffixes}
    for name in map(str, grid["covariance"]):
        if (name[:3] if name[3:] in suffixes else name) not in STRUCTURES:
            raise ValueError(f"Unknown covariance {name!r}. Choose from: {', '.join(STRUCTURES)}.")


def _clearly_more_groups(candidates: list[Candidate], k: int) -> list[Candidate]:
    """Those with more than k occupied components, whose BIC decisively beats that of all with k or fewer."""
    bar = min(c.scores["bic"] for c in candidates if c.key["k"] <= k) - _DECISIVE
    return [c for c in candidates if c.scores["occupied"] > k and c.scores["bic"] < bar]


def _ranked(candidates: list[Candidate], criterion: str, rule: str) -> list[Candidate]:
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
    elif criterion == "wicl" and choice.key["k"] == 1:
        # One component pays no overlap. That of two grows with the rows as the evidence does, and may never be repaid.
        choice = next(iter(_clearly_more_groups(ran, 1)), choice)
    return [choice, *(c for c in ran if c is not choice)]


def _run_finalists(
    candidates: list[Candidate], settings: Settings, criterion: str, rule: str, update: Any
) -> None:
    """Until the rule's choice has had a full run."""
    ranked = _ranked(candidates, criterion, rule)
    close = [c for c in ranked if abs(c.scores[criterion] - ranked[0].scores[criterion]) < _CLOSE]
    rival_ks = list(dict.fromkeys(c.key["k"] for c in close))[:_FINALISTS]
    queue = [next(c for c in close if c.key["k"] == k) for k in rival_ks]
    while queue:
        candidate = queue.pop(0)
        candidate.run("full", settings, criterion)
        update(advance=1)
        if candidate.fit and view_of(candidate.fit).run.interrupted:
            return
        if not queue and (leader := _ranked(candidates, criterion, rule)[0]).fit is None:
            queue.append(leader)


def _cautions(chosen: Candidate, ranked: list[Candidate], criterion: str, ks: list[int]) -> Iterator[str]:
    k = chosen.key["k"]
    if len(ks) > 1 and k == max(ks):
        yield f"The best k, {k}, is the largest tried. {_BEYOND}"
    if criterion in ("icl", "wicl") and (finer := _clearly_more_groups(ranked, k)):
        rival = min(finer, key=lambda c: c.scores["bic"])
        yield (
            f"BIC prefers k = {rival.key['k']} to the chosen {k}, by {chosen.scores['bic'] - rival.scores['bic']:.0f}. "
            f"{criterion} charges for overlap, since components that overlap are often pieces of one group. "
            "If your groups may overlap, use criterion='bic'."
        )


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

    Short runs screen every candidate, and the best get a full run.

    Parameters
    ----------
    data : array_like or DataFrame
        Rows to cluster, as for `mixzoo.mixture`.
    k : int or iterable of int, default range(1, 10)
        Numbers of components to try.
    family : str or iterable of str, default ("t", "sal", "gsn")
        Families to try.
    covariance : str or iterable of str, default "pooled"
        Covariance structures to try.
    criterion : str, default "wicl"
        A key of `Fit.criteria`. With method="em", "bic" or "icl". Where the lowest "wicl" has one component,
        the choice is among the candidates that beat every such model by more than 10 in BIC, if there are any.
    random_seed : int or numpy.random.Generator, optional
        Makes the choice repeatable.
    noise : bool or iterable of bool, default False
        Whether to add a uniform component; [False, True] tries both.
    rule : {"minimum", "first_minimum", "parsimony"}, default "minimum"
        The lowest criterion; its first local minimum along k; or the model with the fewest parameters
        among those that no other beats by more than 10.
    **options
        Any other option of `mixzoo.mixture`, or argument of `mixzoo.fit`.

    Returns
    -------
    Selection
        `best` is the chosen `Fit`, `table` has a row per candidate, and `plot()` draws the criterion.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> chosen = mixzoo.select(x, k=[1, 2, 3], family="t", draws=100, tune=100, random_seed=1)
    >>> chosen.best.k, len(chosen.table)
    (2, 3)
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
    _check_structures(grid)
    with keeping_filters():
        candidates = build_candidates(data, grid, options)
        with progress_bar("Comparing models", len(candidates) + _FINALISTS, settings.progressbar) as update:
            settings = replace(settings, progressbar=False)
            screen(candidates, settings, criterion, update)
            _run_finalists(candidates, settings, criterion, rule, update)
    ranked = _ranked(candidates, criterion, rule)
    chosen = next(candidate for candidate in ranked if candidate.fit)
    assert chosen.fit is not None
    rows = [c.key | c.scores | {"error": ""} for c in [chosen, *(c for c in ranked if c is not chosen)]]
    rows += [
        c.key | {"converged": False, "run": "failed", "error": str(c.error)} for c in candidates if c.error
    ]
    issue_warnings([*chosen.fit.warnings, *_cautions(chosen, ranked, criterion, grid["k"])])
    return Selection(chosen.fit, pd.DataFrame(rows).astype({"occupied": "Int64"}), criterion)
