"""Plots that compare fits: a selection's criterion, and a sensitivity analysis's shifts."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mixzoo.display.canvas import (
    GREY,
    INK,
    PLAIN,
    colour,
    finish,
    marker,
    shorten,
    wrapped_panels,
)

_MOST_PARAMETERS, _MOST_NAMED = 6, 36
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


def _most_moved(table: pd.DataFrame) -> list[str]:
    # A symmetric matrix repeats its entries.
    distinct = table[table["comparable"]].drop_duplicates(["prior", "mean", "sd", "shift"])
    moved = distinct["shift"].abs().groupby(distinct["parameter"], sort=False).max()
    return list(moved.nlargest(_MOST_PARAMETERS).index)


def _named_entries(table: pd.DataFrame, var_names: Any) -> list[str]:
    entries = table["parameter"].drop_duplicates()
    variables, chosen = entries.str.partition("[")[0], []
    for name in (
        var_names if isinstance(var_names, Iterable) and not isinstance(var_names, str) else [var_names]
    ):
        if not (found := list(entries[(variables == name) | (entries == name)])):
            raise ValueError(
                f"Unknown variable {name!r}. Choose from {', '.join(variables.unique())}, or give an entry, such "
                f"as {entries.iloc[-1]!r}."
            )
        chosen += found
    if not 0 < len(set(chosen)) <= _MOST_NAMED:
        raise ValueError(
            f"var_names must give 1 to {_MOST_NAMED} entries, not {len(set(chosen))}. Name single ones."
        )
    return list(dict.fromkeys(chosen))


def _draw_shifts(axes: Axes, rows: pd.DataFrame, priors: list[str]) -> None:
    names = [""] * len(priors)
    for row in rows.to_dict("records"):
        height = priors.index(row["prior"])
        ends = np.nan_to_num([row["lower"], row["upper"]], nan=row["mean"])
        axes.plot(ends, [height, height], color=colour(height), linewidth=2)
        axes.plot(row["mean"], height, marker(height), color=colour(height))
        if np.isnan(row["upper"]):
            axes.annotate("→", (row["mean"], height), (5, 0), textcoords="offset points", va="center")
        if height:
            names[height] = f"{row['shift']:+.1f} sd" if row["comparable"] else "not comparable"
        else:
            axes.axvline(row["mean"], color=GREY, linewidth=0.8, linestyle=":")
    axes.set_yticks(range(len(priors)), names)
    axes.set(ylim=(len(priors) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def plot_sensitivity(table: pd.DataFrame, var_names: Any = None, ax: Any = None) -> Figure:
    parameters = _most_moved(table) if var_names is None else _named_entries(table, var_names)
    priors, keys = list(dict.fromkeys(table["prior"])), []
    figure, panels = wrapped_panels(len(parameters), 3, 3.0, 1.2 + 0.45 * len(priors), ax)
    for axes, parameter in zip(panels, parameters, strict=True):
        _draw_shifts(axes, table[table["parameter"] == parameter], priors)
        axes.set_title(shorten(parameter, 32), fontsize=10, **PLAIN)
    for height, row in enumerate(table.drop_duplicates("prior").to_dict("records")):
        changes = f"\nARI {row['ari']:.2f}, WAIC {row['waic_change']:+,.1f}" * (height > 0)
        name = shorten(row["prior"], 40) + changes + ", not converged" * (not row["converged"])
        keys.append(Line2D([], [], color=colour(height), marker=marker(height), label=name))
    notes = [
        "Means and 90% intervals. Shifts are in baseline standard deviations; ARI compares the clusters."
    ]
    title = "What the priors moved most" if var_names is None else "Estimates under each prior"
    return finish(figure, title, notes, keys, ax)
