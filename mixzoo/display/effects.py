"""What batches and covariates do to each column."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mixzoo.display.canvas import (
    PLAIN,
    add_panel,
    cluster_names,
    colour,
    finish,
    new_figure,
    shorten,
    wrapped_panels,
)
from mixzoo.display.framing import find_columns, telling_columns
from mixzoo.models.covariates import Covariates
from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.gating import WeightCovariates, weights_at
from mixzoo.models.parts.slopes import Adjustments, Regressors
from mixzoo.results.grouping import Grouping

_MOST_COLUMNS, _PANELS_ACROSS, _MOST_NAMED, _BINS = 18, 6, 20, 45
_RESPONSES, _MOST_COVARIATES, _MOST_POINTS = 4, 4, 3000


def _places(found: Grouping, columns: Sequence[Any] | None, most: int) -> list[int]:
    return list(telling_columns(found, most) if columns is None else find_columns(found, columns))


def _left_out(found: Grouping, places: list[int]) -> list[str]:
    return [f"{len(places)} of {found.spec.d} columns; choose others with columns=."] * (
        len(places) < found.spec.d
    )


def plot_batches(found: Grouping, columns: Sequence[Any] | None = None) -> Figure:
    spec, batches = found.spec, found.spec.by_row.get(Batches)
    if batches is None:
        raise ValueError("The batches plot needs each row's batch. Fit again with batches=.")
    places = _places(found, columns, _MOST_COLUMNS)
    bands = -(-len(places) // _PANELS_ACROSS)
    across = -(-len(places) // bands)
    figure = new_figure(max(2.0 * across, 6.0), 3.2 * bands + 0.6)
    grid = figure.add_gridspec(2 * bands, across)
    for panel, place in enumerate(places):
        stages = {"before": spec.table.values[:, place], "after": found.corrected[:, place]}
        low, high = np.nanquantile([*stages.values()], [0.002, 0.998])
        edges = np.linspace(low, max(high, low + spec.frame.spread[place]), _BINS + 1)
        for stage, (name, x) in enumerate(stages.items()):
            axes = add_panel(figure, grid[2 * (panel // across) + stage, panel % across])
            for b in range(len(batches.names)):
                own = x[(batches.codes == b) & ~np.isnan(x)]
                heights = np.histogram(own, edges)[0] / max(own.size, 1)
                axes.plot((edges[1:] + edges[:-1]) / 2, heights, color=colour(b), lw=1.1)
            axes.set(yticks=[], ylabel=name * (panel % across == 0), ylim=(0, None))
            axes.set_title(shorten(spec.table.columns[place], 22) * (stage == 0), fontsize=10, **PLAIN)
    key = [Line2D([], [], color=colour(b), label=shorten(name, 24)) for b, name in enumerate(batches.names)]
    notes = [
        "After correction the peaks should line up. Their heights may differ, as the batches' shares do."
    ]
    title = "Each column by batch, before and after correction"
    return finish(figure, title, notes + _left_out(found, places), key if len(key) <= _MOST_NAMED else ())


def _name_levels(axes: Axes, levels: tuple[str, ...]) -> None:
    axes.set_xticks(range(len(levels)), [shorten(level, 36 // len(levels) + 2) for level in levels], **PLAIN)


def _draw_lines(
    axes: Axes, found: Grouping, own: Covariates, covariate: int, place: int, x: np.ndarray
) -> None:
    """Each component's, through its rows' mean and over their range, with the other covariates at their means."""
    values, chances = (
        found.posterior.named(found.posterior.point),
        found.component_probabilities[:, : found.spec.k],
    )
    term, seen = own.owners.searchsorted(covariate), ~np.isnan(x)
    for j in np.unique(likeliest := chances.argmax(axis=1)):
        if (rows := (likeliest == j) & seen).sum() > 1:
            slope = (values["slopes"][j] if isinstance(own, Regressors) else values["effects"])[term, place]
            along = own.values[rows, covariate]
            ends = np.array([along.min(), along.max()])
            axes.plot(
                ends,
                x[rows].mean() + slope * (ends - along.mean()),
                color=colour(found.membership[j]),
                lw=1.6,
            )


def _partial(found: Grouping, own: Covariates, covariate: int) -> np.ndarray:
    """The rows with every effect taken out but that of one covariate."""
    if found.spec.family.warp.scalars:
        return found.spec.table.values
    values, z = (
        found.posterior.named(found.posterior.point),
        found.component_probabilities[:, : found.spec.k].argmax(1),
    )
    centred = (own.terms - own.units[0]) * (own.owners == covariate)
    slopes = values["slopes"][z] if isinstance(own, Regressors) else values["effects"]
    return found.posterior.without_effects(found.spec.table.values, z=z) + np.vecmat(centred, slopes)


def plot_weights(found: Grouping) -> Figure:
    spec, own = found.spec, found.spec.by_row.get(WeightCovariates)
    if own is None:
        raise ValueError("The weights plot needs their covariates. Fit again with weights_on=.")
    figure, panels = wrapped_panels(min(len(own.names), _MOST_COLUMNS), 3, 3.4, 2.8)
    (centre, spread), names = own.units, cluster_names(found)

    def chances(x: np.ndarray, flats: np.ndarray) -> np.ndarray:
        return np.pad(
            weights_at(found.posterior.named(flats), x).mean(axis=0), ((0, 0), (0, int(spec.noise)))
        )

    for covariate, axes in enumerate(panels):
        levels, values = own.levels[covariate], own.values[:, covariate]
        along = np.arange(len(levels)) if levels else np.linspace(values.min(), values.max(), _BINS)
        terms = replace(own, values=np.repeat(along[:, None], len(own.names), 1)).terms
        x = (terms - centre) / spread * (own.owners == covariate)
        for j, curve in zip(range(found.k), found.averaged(partial(chances, x)).T, strict=False):
            axes.plot(along, curve, "o:" if levels else "-", color=colour(j), label=names[j])
        if levels:
            _name_levels(axes, levels)
        axes.set(xlabel=shorten(own.names[covariate], 30), ylim=(0, 1), ylabel="chance" * (covariate == 0))
    notes = ["The other covariates are at their means."] * (len(own.names) > 1)
    return finish(figure, "The chance of each cluster, by covariate", notes, [*panels[0].lines])


def plot_covariates(found: Grouping, columns: Sequence[Any] | None = None) -> Figure:
    spec = found.spec
    options = [own for kind in (Regressors, Adjustments) if (own := spec.by_row.get(kind))]
    if not options:
        raise ValueError("The covariates plot needs some. Fit again with adjust_for= or regress_on=.")
    everyone = [(own, covariate) for own in options for covariate in range(len(own.names))]
    shown, places, rng = (
        everyone[:_MOST_COVARIATES],
        _places(found, columns, _RESPONSES),
        np.random.default_rng(0),
    )
    figure = new_figure(max(3.2 * len(shown), 6.0), max(2.2 * len(places), 3.6) + 0.6)
    grid, labels = figure.add_gridspec(len(places), len(shown)), found.labels
    rows, partials = (
        rng.permutation(np.flatnonzero(~spec.blank))[:_MOST_POINTS],
        [_partial(found, *each) for each in shown],
    )
    for (down, place), (across, (own, covariate)) in product(enumerate(places), enumerate(shown)):
        axes, levels, x = (
            add_panel(figure, grid[down, across]),
            own.levels[covariate],
            partials[across][:, place],
        )
        along = own.values[rows, covariate] + bool(levels) * rng.uniform(-0.25, 0.25, rows.size)
        axes.scatter(along, x[rows], 9, [*map(colour, labels[rows])], alpha=0.55, linewidths=0)
        if levels:
            _name_levels(axes, levels)
        elif not spec.family.warp.scalars:
            _draw_lines(axes, found, own, covariate, place, x)
        axes.set_xlabel(shorten(own.names[covariate], 30) * (down == len(places) - 1))
        axes.set_ylabel(shorten(spec.table.columns[place], 24) * (across == 0))
    names = cluster_names(found)
    key = [
        Line2D([], [], color=colour(j), marker="o", ls="", label=names[j]) for j in np.unique(labels[rows])
    ]
    notes = ["The effects of batches and of the other covariates are taken out."] * (
        (len(everyone) > 1 or spec.by_row.get(Batches) is not None) and not spec.family.warp.scalars
    )
    notes += [f"The first {len(shown)} of {len(everyone)} covariates."] * (len(shown) < len(everyone))
    return finish(figure, "Each column against each covariate", notes + _left_out(found, places), key)
