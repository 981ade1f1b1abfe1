"""Each column's fitted density, with its credible band, over the data's histogram."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixzoo.display.canvas import INK, cluster_names, colour, finish, shorten, starts_row, wrapped_panels
from mixzoo.display.clouds import simulate_in_view
from mixzoo.display.framing import (
    View,
    axis_limits,
    column_view,
    count_rows,
    find_columns,
    rows_to_draw,
    telling_columns,
)
from mixzoo.display.outlines import has_exact_marginal, partial_rows
from mixzoo.results.posterior import Posterior
from mixzoo.results.view import FitView

_POINTS, _USUAL_COLUMNS = 300, 9
_EXACT_DRAWS, _SIMULATED_DRAWS, _SIMULATED_ROWS = 100, 40, 10_000
_BANDWIDTH = 0.1  # in a component's interquartile ranges


class _Marginal(NamedTuple):
    draws: np.ndarray  # (draws, points) of the mixture's density
    parts: np.ndarray  # (components, points), which add up to its mean; noise is last


def _evaluate(posterior: Posterior, column: int, grid: np.ndarray) -> _Marginal:
    flats = posterior.flat(-(-_EXACT_DRAWS // posterior.chains))
    rows = partial_rows(posterior.spec.d, [column], grid)
    found = posterior.evaluate(rows, flats, pointwise=True, boxed=True)
    assert found.pointwise is not None
    draws = np.nan_to_num(np.exp(found.pointwise))
    # A row of a known component has that component's term of the mixture as its likelihood.
    k = posterior.spec.k
    terms = posterior.evaluate(np.tile(rows, (k, 1)), flats, np.arange(k, dtype=np.int32).repeat(len(rows)))
    parts = np.nan_to_num(np.exp(terms.log_mean)).reshape(k, -1)
    noise = np.maximum(draws.mean(axis=0) - parts.sum(axis=0), 0)
    return _Marginal(draws, np.vstack([parts, noise]) if posterior.spec.noise else parts)


def _smoothed_counts(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Rows per unit of the grid."""
    from scipy.ndimage import gaussian_filter1d

    if not values.size:
        return np.zeros(grid.size)
    step = grid[1] - grid[0]
    counts = np.histogram(values, grid.size, (grid[0] - step / 2, grid[-1] + step / 2))[0]
    width = _BANDWIDTH * np.ptp(np.quantile(values, [0.25, 0.75])) / step
    return gaussian_filter1d(counts / step, np.clip(width, 0.5, grid.size / 10))


def _simulate(posterior: Posterior, view: View, grids: list[np.ndarray]) -> list[_Marginal]:
    """For a family whose density cannot lose columns, and for wide data."""
    spec, flats = posterior.spec, posterior.thinned
    picks = np.linspace(0, len(flats) - 1, _SIMULATED_DRAWS).astype(int)
    parts = np.empty((len(grids), len(picks), spec.k + spec.noise, _POINTS))
    for draw, pick in enumerate(picks):
        rng, values = np.random.default_rng(draw), posterior.named(flats[pick])
        weights = np.append(values["weights"], values.get("noise_weight", ()))
        z = rng.choice(weights.size, _SIMULATED_ROWS, p=weights / weights.sum())
        rows = simulate_in_view(posterior, flats[pick], view, z, rng)
        for j in range(parts.shape[2]):
            for place, cells in enumerate(rows[z == j].T):
                parts[place, draw, j] = _smoothed_counts(cells, grids[place]) / _SIMULATED_ROWS
    return [_Marginal(part.sum(axis=1), part.mean(axis=0)) for part in parts]


def _draw_histogram(axes: Axes, values: np.ndarray, grid: np.ndarray, peak: float) -> Artist:
    values = values[~np.isnan(values)]
    # Narrow, distant clusters need more bins than the number of rows suggests; a high peak reveals them.
    bins = max(2 * np.sqrt(values.size), 0.8 * np.cbrt(values.size) * peak * (grid[-1] - grid[0]))
    edges = np.linspace(grid[0], grid[-1], int(np.clip(bins, 10, 120)) + 1)
    distinct = np.unique(values[:10_000])
    step = np.diff(distinct).min(initial=np.inf)
    if (
        (grid[-1] - grid[0]) / 1000 < step < np.inf
    ):  # bins that split rounded values unevenly look like a comb
        width = step * max(round((edges[1] - edges[0]) / step), 1)
        start = distinct[distinct >= grid[0]][0] - step / 2
        edges = np.arange(start - width * np.ceil((start - grid[0]) / width), grid[-1] + width, width)
    heights = np.histogram(values, edges)[0] / (max(values.size, 1) * np.diff(edges))
    return axes.stairs(heights, edges, fill=True, color="#E8E0CF", label="data")


def _draw_marginal(axes: Axes, grid: np.ndarray, marginal: _Marginal, names: dict[int, str]) -> list[Artist]:
    keys: list[Artist] = [
        *axes.plot(grid, marginal.draws.mean(axis=0), color=INK, linewidth=1.6, label="mixture")
    ]
    if len(names) > 1:
        for j, name in names.items():
            keys += axes.plot(grid, marginal.parts[j], color=colour(j), linewidth=1.1, label=name)
    return keys


def plot_density(fit: FitView, *, columns: Any = None, ax: Any = None) -> Figure:
    spec, posterior, labels, notes = fit.spec, fit.posterior, fit.labels, []
    places = telling_columns(fit, _USUAL_COLUMNS) if columns is None else find_columns(fit, columns)
    if columns is None and len(places) < spec.d:
        which = "that best separate the clusters" if fit.k > 1 else "that come first"
        notes.append(f"The {len(places)} of {spec.d} columns {which}.")
    figure, panels = wrapped_panels(len(places), 3, *((6.5, 3.8) if len(places) == 1 else (3.2, 2.5)), ax)
    sample, x = rows_to_draw(fit, 50_000)[0], fit.shown[:, places]
    grids = [np.linspace(*axis_limits(values[sample], labels[sample]), _POINTS) for values in x.T]
    if has_exact_marginal(posterior, 1):
        marginals = [_evaluate(posterior, place, grid) for place, grid in zip(places, grids, strict=True)]
    else:
        marginals = _simulate(posterior, column_view(fit, places), grids)
        notes.append("Estimated by simulation, which adds a little width to any band.")
    names, beyond = cluster_names(fit), np.zeros(spec.n, bool)
    for axes, place, values, grid, marginal in zip(panels, places, x.T, grids, marginals, strict=True):
        histogram = _draw_histogram(axes, values, grid, marginal.draws.mean(axis=0).max())
        keys = [histogram, *_draw_marginal(axes, grid, marginal, names)]
        if fit.method != "em":
            low, high = np.quantile(marginal.draws, [0.05, 0.95], axis=0)
            keys.insert(
                2, axes.fill_between(grid, low, high, color=INK, alpha=0.25, linewidth=0, label="90% band")
            )
        name = shorten(spec.table.columns[place], 60 if len(places) == 1 else 30)
        axes.set(xlabel=name, xlim=grid[[0, -1]], ylim=(0, None))
        axes.set_ylabel("density" * starts_row(axes, ax))
        beyond |= (values < grid[0]) | (values > grid[-1])
    if beyond.any():
        notes.append(f"Off the scale: {count_rows(int(beyond.sum()))}.")
    if fit.method == "em":
        notes.append("A point estimate has no credible band.")
    return finish(figure, "Marginal densities", notes, keys, ax)
