"""The plots of a fit and of a clustering, by name."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

from matplotlib.figure import Figure

from mixzoo.display.abundance import plot_abundance
from mixzoo.display.categories import plot_categories
from mixzoo.display.clusters import plot_clusters
from mixzoo.display.comparison import plot_comparison
from mixzoo.display.count import plot_count
from mixzoo.display.dendrogram import plot_tree
from mixzoo.display.density import plot_density
from mixzoo.display.effects import plot_batches, plot_covariates, plot_weights
from mixzoo.display.membership import plot_similarity, plot_uncertainty
from mixzoo.display.predictive import plot_check
from mixzoo.display.profile import plot_profile
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.results.grouping import Grouping

Kinds = dict[str, Callable[..., Figure]]
_STUDY_KINDS: Kinds = {
    "batches": plot_batches,
    "covariates": plot_covariates,
    "weights": plot_weights,
    "comparison": plot_comparison,
}
KINDS: Kinds = {
    "clusters": plot_clusters,
    "density": plot_density,
    "uncertainty": plot_uncertainty,
    "check": plot_check,
    "similarity": plot_similarity,
    "k": plot_count,
    "categories": plot_categories,
    **_STUDY_KINDS,
}
CLUSTER_KINDS: Kinds = {
    "clusters": plot_clusters,
    "uncertainty": plot_uncertainty,
    "tree": plot_tree,
    "profile": plot_profile,
    "abundance": plot_abundance,
    "categories": plot_categories,
    **_STUDY_KINDS,
}


@keeping_filters()
def plot_kind(kinds: Kinds, fit: Grouping, kind: str, **options: Any) -> Figure:
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"Unknown kind of plot {kind!r}. Choose from: {', '.join(kinds)}.")
    if kind == "density":
        fit.spec.table.require_measurements("The density plot")
    if kind in ("clusters", "profile") and not fit.spec.d:
        kind = "categories"
    known = list(signature(kinds[kind]).parameters)[1:]
    for name in options:
        if name == "ax" and name not in known:
            raise ValueError(f"ax= takes a plot of one panel, and the {kind} plot has several. Drop ax=.")
        if name not in known:
            raise TypeError(
                f"The {kind} plot has no option {name!r}. It takes: {', '.join(known) or 'none'}."
            )
    return kinds[kind](fit, **options)


plot_fit, plot_clustering = partial(plot_kind, KINDS), partial(plot_kind, CLUSTER_KINDS)
