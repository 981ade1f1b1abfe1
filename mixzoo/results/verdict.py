"""What a fit says about itself, in plain words."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from mixzoo.models.spec import Spec
from mixzoo.results.diagnostics import MAX_RHAT, Diagnostics
from mixzoo.results.run import Run

Driver = Literal["mixzoo", "MixtureGibbs", "other steps"]  # mixzoo.fit; or pm.sample, with those
_TINY = 2  # rows
_MOST_SHORTFALL = 128  # times the length, past which no run is advised
_DRIFTING = 8  # the same for clusters, among whose many components longer chains find ever more modes
_DIVIDED = (
    "The chains keep to different answers, so the data leave this open, and a longer run would not help."
)


class MixzooWarning(UserWarning):
    """The fit was made, but something about it or its data needs a look.

    `Fit.warnings` keeps the same texts: chains that disagree, a stuck move, an empty component, a rival
    clustering, or degenerate data.

    Examples
    --------
    To make every one an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=mixzoo.MixzooWarning):
    ...     mixzoo.fit(mixzoo.gaussian_mixture([[1.0, 0], [2, 0], [4, 0], [7, 0]], k=1), draws=50, tune=50)
    Traceback (most recent call last):
    mixzoo.results.verdict.MixzooWarning: Column 'x1' is constant ...
    """


def issue_warnings(texts: Iterable[str]) -> None:
    """Attributed to the user's call of the function that calls this."""
    for text in texts:
        warnings.warn(text, MixzooWarning, stacklevel=3)


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def title(spec: Spec) -> str:
    name = spec.family.title[0].upper() + spec.family.title[1:]
    return (
        f"{name} mixture{' with noise' * spec.noise}, k = {spec.k}, {spec.covariance} covariance, "
        f"on {count_of(spec.counted, 'row')} x {count_of(len(spec.table.all_columns), 'column')}"
    )


def em_verdict(run: Run) -> str:
    if run.settled:
        return "Converged: EM reached an optimum. It is a point estimate, with no measure of uncertainty."
    return "Not converged: EM stopped before it reached an optimum. Try a simpler model, or MCMC."


def _figures(found: Diagnostics) -> str:
    return f"worst R-hat {found.rhat:.3f}, lowest effective sample size {found.ess:,.0f}"


def _longer_run(run: Run, found: Diagnostics, driver: Driver) -> str:
    """Advice for chains that do meet. It errs on the long side, since the figures behind it are rough."""
    if found.shortfall > _MOST_SHORTFALL:
        return "No practical length would cure that."
    times = 2 ** math.ceil(math.log2(found.shortfall) + 0.5)
    if driver == "other steps":
        return f"Try {times} times as many draws."
    advice = f"Try a thin above {run.thin}: about {times * run.thin} should do."
    if driver == "MixtureGibbs":
        return f"{advice} Give pm.sample step=mixzoo.custom_samplers.MixtureGibbs(thin=...)."
    return advice


def chain_verdict(run: Run, found: Diagnostics, chains: int, driver: Driver = "mixzoo") -> str:
    if not run.settled:
        return "Not converged: the chains never finished tuning. Run the fit again."
    if np.isnan(found.rhat):
        return "Not converged: there are too few draws to tell. Use at least a few hundred."
    if np.isinf(found.ess):
        return "Converged: nothing varies between the draws."
    subject = "the chains" if chains > 1 else "the halves of the chain"
    if found.passed:
        return f"Converged: {subject} agree ({_figures(found)})."
    advice = _DIVIDED if found.divided else _longer_run(run, found, driver)
    if found.rhat <= MAX_RHAT:
        return f"Not converged: {found.slowest} mixes slowly ({_figures(found)}). {advice}"
    return (
        f"Not converged: {subject} disagree about {found.least_agreed} ({_figures(found)}). {advice} It may be that "
        "k is too small or too large, or the groups of another shape: mixzoo.cluster finds k, and joins the "
        "components of one group."
    )


def cluster_verdict(
    run: Run, found: Diagnostics, doubtful: Mapping[str, float], unsettled: int, driver: Driver
) -> str:
    """`doubtful` has the support of each cluster that may not stand by itself; so many are `unsettled`."""
    if found.passed:
        return f"Converged: the chains agree on the clusters' shares and centres ({_figures(found)})."
    worst = found.least_agreed if found.rhat > MAX_RHAT else found.slowest
    cluster, *column = worst.coordinates
    name = f"the {worst.variable} of cluster {cluster}" + "".join(f" in {each!r}" for each in column)
    if found.divided:
        advice = _DIVIDED
    elif cluster in doubtful:
        advice = (
            f"The data leave open whether that cluster stands by itself (support {doubtful[cluster]:.2f}), and a "
            "longer run would not settle that."
        )
    elif found.shortfall > _DRIFTING:
        advice = (
            "The chains drift among mixtures that put its edge in different places. The data leave that open, and "
            "a longer run seldom settles it."
        )
    else:
        advice = _longer_run(run, found, driver)
    others = f" So are some of {count_of(unsettled - 1, 'other cluster')}." if unsettled > 1 else ""
    return f"Not converged: {name} has not settled ({_figures(found)}), so its interval is rough.{others} {advice}"


def blank_cautions(blank: np.ndarray, index: pd.Index) -> list[str]:
    if not blank.any():
        return []
    count, first = int(blank.sum()), index[[blank.argmax()]].tolist()[0]
    which = f"Row {first!r} has" if count == 1 else f"{count:,} rows, the first of them row {first!r}, have"
    return [
        f"{which} no value at all. Such a row is in no cluster: its label is -1, its cell in the assignments is "
        "blank, and sizes and plots leave it out."
    ]


def _subject(components: np.ndarray, singular: str, plural: str) -> str:
    if components.size == 1:
        return f"Component {components[0]} {singular}"
    return f"Components {components.tolist()} {plural}"


def size_cautions(sizes: np.ndarray, expected: np.ndarray, occupied: np.ndarray) -> list[str]:
    """From each component's rows by label and in expectation, and the numbers of the occupied ones."""
    empty = np.setdiff1d(np.arange(sizes.size), occupied)
    tiny = np.flatnonzero((sizes > 0) & (np.maximum(sizes, expected.round()) <= _TINY))
    hidden = np.setdiff1d(occupied[sizes[occupied] <= _TINY], tiny)
    cautions = []
    if empty.size:
        advice = f"k = {occupied.size} may be enough." if occupied.size else "Every row is noise."
        cautions.append(
            f"{_subject(empty, 'is', 'are')} empty, with parameters that mostly repeat the prior. {advice}"
        )
    if hidden.size:
        cautions.append(
            f"{_subject(hidden, 'is', 'are')} the likeliest for few rows or none, despite an expected "
            f"{count_of(round(expected[hidden].sum()), 'row')}. Such a component lies under others and shapes the "
            "density, but is no cluster of its own; fit.merge() joins it to its group."
        )
    if tiny.size:
        cautions.append(
            f"{_subject(tiny, 'has', 'each have')} only one or two rows, too few to show a shape. "
            "If they are outliers, try noise=True."
        )
    return cautions
