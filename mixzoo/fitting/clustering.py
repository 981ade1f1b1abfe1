"""`mixzoo.cluster`: choose a mixture, sample it until its clusters have settled, and join its components."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from mixzoo.answers.answer import view_of
from mixzoo.answers.clustering import Clustering
from mixzoo.clusters.view import ClusterView
from mixzoo.fitting.choosing import Choice, choose_mixture
from mixzoo.fitting.compiled import Next, Sampled, check_memory, run_chains
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.lengthening import DIVIDED, MOST_STAGES, sweep_work
from mixzoo.fitting.progress import Update, progress_bar
from mixzoo.fitting.settings import Settings, split_options
from mixzoo.models.building import check_count
from mixzoo.models.edits import close_held
from mixzoo.models.table import as_table
from mixzoo.results.assembly import from_values
from mixzoo.results.verdict import issue_warnings
from mixzoo.results.view import FitView

OPENING = "Preparing (the first run compiles the samplers, for a minute or two)"
_DRAWS, _TUNE = 400, 100  # per chain
_WORK = 6e9  # of all sweeps together: about a minute of one core


def _sample_until_settled(choice: Choice, k: int | None, settings: Settings, update: Update) -> ClusterView:
    """The budget counts work rather than time, so that a seed gives the same answer on any machine."""
    spec, views = choice.spec, list[ClusterView]()
    affordable = _WORK / sweep_work(spec) / settings.chains  # sweeps of each chain
    if affordable < _DRAWS:
        settings = replace(settings, draws=_DRAWS // 2, tune=min(settings.tune, _TUNE // 2))
    check_memory(spec, settings)
    stages = count()

    def view(sampled: Sampled) -> ClusterView:
        return ClusterView.of(FitView(spec, *from_values(spec, *sampled)), k, choice.contrast)

    def judge(sampled: Sampled) -> Next:
        views[:] = [latest := view(sampled)]
        next_total = 3 * settings.draws * sampled.run.thin
        if latest.converged or next(stages) == MOST_STAGES or next_total > affordable:
            return Next.STOP
        return Next.LENGTHEN | Next.REGROUP if latest.diagnostics.rhat > DIVIDED else Next.LENGTHEN

    sampled = run_chains(spec, settings, choice.search, update, judge)
    return view(sampled) if sampled.run.interrupted else views[0]


def find_clusters(data: Any, k: Any, options: Mapping[str, Any], update: Update) -> Clustering:
    """Without warnings, and with the caller's display of progress."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None or name not in ("draws", "tune", "covariance")
    }
    family = given.pop("family", None)
    settings, model_options = split_options({"draws": _DRAWS, "tune": _TUNE} | given)
    table, k = as_table(data), None if k is None else check_count("k", k, 1)
    if k is not None and k > len(table.values):
        raise ValueError(f"k = {k} is more than the {len(table.values)} rows of the data; lower k.")
    choice = choose_mixture(table, k, family, model_options, settings, update)
    if "draws" in given or settings.method == "em" or close_held(choice.spec, ()):
        update(description="Fitting the chosen mixture")
        fit = fit_spec(choice.spec, replace(settings, progressbar=False), choice.search)
        view = ClusterView.of(view_of(fit), k, choice.contrast)
    else:
        view = _sample_until_settled(choice, k, settings, update)
    update(description="Labelling the rows")
    return Clustering(view.by_size())


def cluster(data: Any, k: int | None = None, *, random_seed: Any = None, **options: Any) -> Clustering:
    """Find the groups in a table, whatever their number and shape.

    A mixture grows until it describes the density. Its components are then joined wherever no valley parts them.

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
        unless a skewed family fits much better. Without `draws`, the chains run until the clusters' shares and
        centres have converged, within three doublings of their length, or about a minute of one core.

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
    with progress_bar(OPENING, None, isinstance(shown, bool | np.bool_) and bool(shown)) as update:
        found = find_clusters(data, k, options | {"random_seed": random_seed}, update)
    issue_warnings(found.warnings)
    return found
