"""A fit's plots, by name."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from matplotlib.figure import Figure

from mixzoo.display.clusters import plot_clusters
from mixzoo.display.density import plot_density
from mixzoo.display.membership import plot_similarity, plot_uncertainty
from mixzoo.display.predictive import plot_check
from mixzoo.results.view import FitView

KINDS: dict[str, Callable[..., Figure]] = {
    "clusters": plot_clusters,
    "density": plot_density,
    "uncertainty": plot_uncertainty,
    "check": plot_check,
    "similarity": plot_similarity,
}


def plot_fit(fit: FitView, kind: str = "clusters", **options: Any) -> Figure:
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"Unknown kind of plot {kind!r}. Choose from: {', '.join(KINDS)}.")
    known = list(signature(KINDS[kind]).parameters)[1:]
    for name in options:
        if name not in known:
            raise TypeError(f"The {kind} plot has no option {name!r}. It takes: {', '.join(known)}.")
    return KINDS[kind](fit, **options)
