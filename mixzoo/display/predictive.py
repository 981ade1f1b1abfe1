"""The posterior predictive check: the ECDF of the rows' log-densities among those of simulated data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mixzoo.display.canvas import GREY, INK, finish, wrapped_panels
from mixzoo.results.checks import Check
from mixzoo.results.view import FitView

_REPLICATES_DRAWN = 40


def draw_check(check: Check) -> Figure:
    figure, panels = wrapped_panels(2, 2, 4.0, 3.3)
    grid, expected = check.log_density, check.replicate_ecdfs.mean(axis=0)
    # On the ECDF's own scale a misfit is a hair's breadth, so the second panel takes the average away.
    for axes, baseline, name in zip(panels, (0, expected), ("ECDF", "ECDF − simulated average"), strict=True):
        replicates = check.replicate_ecdfs - baseline
        low, high = np.quantile(replicates, [0.025, 0.975], axis=0)
        band = axes.fill_between(
            grid, low, high, color=GREY, alpha=0.25, linewidth=0, label="95% of simulations"
        )
        lines = axes.plot(grid, replicates[:_REPLICATES_DRAWN].T, color=GREY, linewidth=0.4, alpha=0.6)
        lines[0].set_label("simulated data")
        (observed,) = axes.plot(grid, check.ecdf - baseline, color=INK, linewidth=1.8, label="data")
        axes.set(xlabel="log-density of a row", ylabel=name)
    return finish(figure, "Posterior predictive check", [check.verdict], [observed, lines[0], band])


def plot_check(fit: FitView, *, replicates: int = 300, random_seed: Any = 0) -> Figure:
    return draw_check(fit.check(replicates, random_seed))
