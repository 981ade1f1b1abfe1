"""`mixzoo.cluster`: choose a mixture, sample it until its clusters have settled, and join its components."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.answers.answer import view_of
from mixzoo.answers.clustering import Clustering
from mixzoo.clusters.view import ClusterView
from mixzoo.fitting.aligning import with_aligned_batches
from mixzoo.fitting.choosing import Choice, choose_mixture
from mixzoo.fitting.compiled import Sampled, check_memory
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.lengthening import sample_until_settled, sweep_work
from mixzoo.fitting.progress import Update, progress_bar
from mixzoo.fitting.settings import Settings, split_options
from mixzoo.models.building import check_count
from mixzoo.models.edits import close_held
from mixzoo.models.table import table_for
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.results.assembly import from_values
from mixzoo.results.verdict import issue_warnings
from mixzoo.results.view import FitView

OPENING = "Preparing (the first run compiles the samplers, for a minute or two)"
_DRAWS, _TUNE = 400, 100  # per chain
_WORK = 3e9  # of all sweeps together: about half a minute of one core


def _sample(choice: Choice, k: int | None, settings: Settings, update: Update) -> ClusterView:
    spec = choice.spec
    if settings.method == "em" or close_held(spec, ()):
        update(description="Fitting the chosen mixture")
        fit = fit_spec(spec, replace(settings, progressbar=False, unset=()), choice.search)
        return ClusterView.of(view_of(fit), k, choice.deep)
    if settings.unset and sweep_work(spec) * settings.chains * _DRAWS > _WORK:
        settings = replace(settings, draws=_DRAWS // 2, tune=min(settings.tune, _TUNE // 2))
    check_memory(spec, settings)

    def view(sampled: Sampled) -> ClusterView:
        return ClusterView.of(FitView(spec, *from_values(spec, *sampled)), k, choice.deep)

    return sample_until_settled(spec, settings, choice.search, view, update, _WORK)


def find_clusters(data: Any, k: Any, options: Mapping[str, Any], update: Update) -> Clustering:
    """Without warnings, and with the caller's display of progress."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None or name not in ("draws", "tune", "covariance", "select_columns")
    }
    family = given.pop("family", None)
    settings, model_options = split_options({"draws": _DRAWS, "tune": _TUNE} | given)
    table, k = table_for(data, model_options), None if k is None else check_count("k", k, 1)
    if k is not None and k > len(table.values):
        raise ValueError(f"k = {k} is more than the {len(table.values)} rows of the data; lower k.")
    if len(table.values) < 2:
        raise ValueError("The data has only one row, and clustering needs at least two.")
    settings = replace(settings, unset=() if "draws" in given else ("draws",))
    model_options = dict(with_aligned_batches(table, model_options, settings.random_seed, update))
    view = _sample(choose_mixture(table, k, family, model_options, settings, update), k, settings, update)
    update(description="Labelling the rows")
    return Clustering(view.finished(k, light="draws" not in given and not settings.store_latents))


def cluster(data: Any, k: int | None = None, *, random_seed: Any = None, **options: Any) -> Clustering:
    """Find the groups in a table, whatever their number and shape.

    A mixture describes the density. In each of its draws, components are joined wherever no valley parts them.

    Parameters
    ----------
    data : array_like or DataFrame
        Rows to cluster, as for `mixzoo.mixture`.
    k : int, optional
        The number of clusters, if it is known.
    random_seed : int or numpy.random.Generator, optional
        Makes the answer repeatable.
    **options
        `family`, any option of `mixzoo.mixture`, or any argument of `mixzoo.fit`. Without `family` it is t,
        unless another fits much better. Without `draws`, the chains run until the clusters' shares and
        centres have converged, if that is within reach in about half a minute of one core.

    Returns
    -------
    Clustering
        Whatever needs a look is in its `warnings`, and is issued as `MixzooWarning` too.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> found = mixzoo.cluster(x, random_seed=1)
    >>> found.k, np.bincount(found.labels)
    (2, array([30, 20]))
    """
    shown = options.get("progressbar", True)
    with keeping_filters():
        with progress_bar(OPENING, None, isinstance(shown, bool | np.bool_) and bool(shown)) as update:
            found = find_clusters(data, k, options | {"random_seed": random_seed}, update)
        issue_warnings(found.warnings)
    return found
