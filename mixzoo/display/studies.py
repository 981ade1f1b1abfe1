"""Plots that compare fits: a selection's criterion, and a sensitivity analysis's shifts."""

from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mixzoo.display.canvas import (
    GREY,
    INK,
    PLAIN,
    add_panel,
    colour,
    finish,
    marker,
    new_figure,
    shorten,
    wrapped_panels,
)

_MOST_PARAMETERS = 6
_CLOSE_UP = 60.0  # on the deviance scale, well beyond a decisive difference


class Ranking(Protocol):
    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def criterion(self) -> str: ...


def plot_selection(selection: Ranking) -> Figure:
    table, criterion = selection.table, selection.criterion
    ran, chosen = table[np.isfinite(table[criterion].astype(float))], table.iloc[0]
    best, spread = ran[criterion].min(), np.ptp(ran[criterion].to_numpy(float))
    # A poor k is worse by thousands, which would flatten the differences that decide.
    close_up = spread > 3 * _CLOSE_UP and (ran[criterion] < best + _CLOSE_UP).sum() > 1
    figure, panels = wrapped_panels(1 + close_up, 2, 4.2, 3.8)
    for axes in panels:
        keys: list[Artist] = []
        for line, (_, models) in enumerate(ran.sort_values("k").groupby(["family", "covariance", "noise"])):
            first, unsettled = models.iloc[0], models[~models["converged"].astype(bool)]
            name = first["family"] + f", {first['covariance']}" * (ran["covariance"].nunique() > 1)
            name += ", noise" * bool(first["noise"])
            keys += axes.plot(
                models["k"], models[criterion], marker=marker(line), color=colour(line), label=name
            )
            axes.plot(
                unsettled["k"],
                unsettled[criterion],
                marker(line),
                color=colour(line),
                markerfacecolor="white",
            )
        keys += axes.plot(
            chosen["k"], chosen[criterion], "o", color=INK, markersize=13, fillstyle="none", label="chosen"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
        axes.set(xlabel="k", ylabel=f"{criterion.upper()} (lower is better)")
    if close_up:
        panels[1].set(
            ylim=(best - 0.08 * _CLOSE_UP, best + _CLOSE_UP),
            ylabel=f"close-up of the best {criterion.upper()}",
        )
    if not ran["converged"].all():
        keys.append(
            Line2D(
                [], [], linestyle="", marker="o", color=GREY, markerfacecolor="white", label="not converged"
            )
        )
    notes = [f"Not drawn: {len(table) - len(ran)} of {len(table)} candidates, which failed."] * (
        len(ran) < len(table)
    )
    return finish(
        figure, f"Chosen by {criterion.upper()}: {chosen['family']}, k = {chosen['k']}", notes, keys
    )


def plot_sensitivity(table: pd.DataFrame) -> Figure:
    distinct = table.drop_duplicates(
        ["prior", "mean", "sd", "shift"]
    )  # a symmetric matrix repeats its entries
    moved = distinct["shift"].abs().groupby(distinct["parameter"], sort=False).max()
    parameters, priors = moved.nlargest(_MOST_PARAMETERS).index, list(dict.fromkeys(table["prior"]))
    across = min(len(parameters), 3)
    down = -(-len(parameters) // across)
    figure = new_figure(max(3.0 * across, 6.0), down * (1.2 + 0.3 * len(priors)) + 0.6)
    for place, parameter in enumerate(parameters):
        axes = add_panel(figure, down, across, place + 1)
        for row in table[table["parameter"] == parameter].to_dict("records"):
            height = priors.index(row["prior"])
            axes.plot([row["lower"], row["upper"]], [height, height], color=colour(height), linewidth=2)
            axes.plot(row["mean"], height, marker(height), color=colour(height))
            if not height:
                axes.axvline(row["mean"], color=GREY, linewidth=0.8, linestyle=":")
        shifts = table[table["parameter"] == parameter].set_index("prior")["shift"].reindex(priors)
        axes.set_yticks(
            range(len(priors)),
            ["", *(f"{shift:+.1f} sd" if np.isfinite(shift) else "" for shift in shifts[1:])],
        )
        axes.set(ylim=(len(priors) - 0.5, -0.5))
        axes.set_title(shorten(parameter, 32), fontsize=10, **PLAIN)
    keys = []
    for height, row in enumerate(table.drop_duplicates("prior").to_dict("records")):
        name = shorten(row["prior"], 40) + f" (ARI {row['ari']:.2f})" * (height > 0)
        name += "" if row["converged"] else ", not converged"
        keys.append(Line2D([], [], color=colour(height), marker=marker(height), label=name))
    notes = [
        "Means and 90% intervals. Shifts are in baseline standard deviations; ARI compares the clusters."
    ]
    return finish(figure, "The parameters that the priors moved most", notes, keys)
