"""How firmly rows belong to their clusters."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from mixzoo.display.canvas import INK, cluster_names, colour, finish, one_panel
from mixzoo.display.framing import rows_to_draw
from mixzoo.models.building import check_count
from mixzoo.models.memory import require_memory
from mixzoo.results.grouping import Grouping
from mixzoo.results.view import FitView

_DOUBTFUL = 0.1
_SIMILARITY_DRAWS = 100


def _legend(fit: Grouping) -> list[Patch]:
    return [Patch(color=colour(j), label=name) for j, name in cluster_names(fit).items()]


def plot_uncertainty(fit: Grouping, *, max_rows: int = 2000, ax: Any = None) -> Figure:
    counted = ~fit.spec.blank
    uncertainty, labels, n = fit.uncertainty[counted], fit.labels[counted], fit.spec.counted
    ranks = np.linspace(0, n - 1, min(n, check_count("max_rows", max_rows, 1))).round().astype(int)
    rows = np.argsort(uncertainty, kind="stable")[ranks]
    figure, axes = one_panel(6.5, 4.0, ax)
    colours = [colour(j) for j in labels[rows]]
    axes.vlines(ranks + 1, 0, uncertainty[rows], colors=colours, linewidth=np.clip(380 / len(rows), 0.5, 6))
    axes.plot(ranks + 1, uncertainty[rows], color=INK, linewidth=1.2)
    top = max(0.5, 1.05 * uncertainty.max())
    axes.set(xlabel="rows, from the most to the least certain", ylabel="1 − probability of the row's cluster")
    axes.set_ylim(-0.02 * top, top)
    axes.xaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=StrMethodFormatter("{x:,.0f}"))
    doubtful = np.count_nonzero(uncertainty > _DOUBTFUL)
    remark = f"Uncertainty above {_DOUBTFUL}: {doubtful:,} of {n:,} rows ({doubtful / n:.1%})"
    if fit.probabilities.shape[1] == 1:
        remark = "With one cluster, every row is certain."
    axes.text(0.03, 0.95, remark, transform=axes.transAxes, va="top", fontsize=10)
    notes = [f"Thinned for drawing: {len(rows):,} of {n:,} rows, evenly spaced in rank."] * (len(rows) < n)
    return finish(figure, "Uncertainty of each row's cluster", notes, _legend(fit), ax)


def _co_clustering(fit: FitView, rows: np.ndarray) -> np.ndarray:
    """Given a draw the rows are independent, so each draw adds products of membership probabilities."""
    flats = fit.posterior.thinned[:: max(len(fit.posterior.thinned) // _SIMILARITY_DRAWS, 1)]
    stacked = np.hstack(
        [fit.posterior.evaluate_fitted(flat[None], rows, given=True).probabilities for flat in flats]
    )
    together = stacked @ stacked.T / len(flats)
    np.fill_diagonal(together, 1.0)
    return together


def plot_similarity(fit: FitView, *, max_rows: int = 400, ax: Any = None) -> Figure:
    fit.require_draws("The similarity matrix")
    labels = fit.labels
    rows, notes = rows_to_draw(fit, max_rows)
    require_memory(48 * len(rows) ** 2, f"A similarity matrix of {len(rows):,} rows", "Lower max_rows.")
    rows = rows[np.lexsort((fit.uncertainty[rows], labels[rows] % (fit.k + 1)))]
    (figure, axes), size = one_panel(6.4, 5.6, ax), len(rows)
    image = axes.imshow(
        _co_clustering(fit, rows), cmap="Greys", vmin=0, vmax=1, extent=(0, size, size, 0), aspect="auto"
    )
    figure.colorbar(image, ax=axes, shrink=0.7, label="probability of sharing a cluster")
    thickness = 0.03 * size
    for j, start, count in zip(*np.unique(labels[rows], return_index=True, return_counts=True), strict=True):
        axes.fill_between(
            [start, start + count], -1.3 * thickness, -0.3 * thickness, color=colour(j), linewidth=0
        )
        axes.fill_betweenx(
            [start, start + count], -1.3 * thickness, -0.3 * thickness, color=colour(j), linewidth=0
        )
    axes.set(xlim=(-1.3 * thickness, size), ylim=(size, -1.3 * thickness), xticks=[], yticks=[])
    axes.set_xlabel("rows, by cluster and then by rising uncertainty")
    axes.spines[:].set_visible(False)
    notes += ["Noise counts as one cluster."] * fit.spec.noise
    notes += ["With one cluster, every pair of rows shares it."] * (fit.probabilities.shape[1] == 1)
    return finish(figure, "Posterior similarity", notes, _legend(fit), ax)
