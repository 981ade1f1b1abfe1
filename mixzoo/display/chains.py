"""Whether the chains agree: traces, ArviZ's rank and ESS plots, and R-hat, one parameter at a time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mixzoo.display.canvas import GREY, INK, PLAIN, colour, finish, marker, shorten, wrapped_panels
from mixzoo.models.warning_filters import ignoring
from mixzoo.results.diagnostics import MAX_RHAT, MIN_ESS, diagnose
from mixzoo.results.grouping import Grouping

_FEWEST_DRAWS, _MOST_DRAWS_RANKED, _MOST_ENTRIES = 20, 250, 400
_CHAIN_COLOURS = ("#000004", "#F98E09", "#7B2382", "#9A9A9A", "#D1495B", "#30638E")
_TITLES = {
    "trace": ("Trace", "Chains that agree overlap, with no trend."),
    "rank": ("Rank", "Each chain's ECDF of ranks, less the uniform one. Chains that agree stay near zero."),
    "ess": ("Effective sample size", f"In each part of the distribution; the line marks {MIN_ESS}."),
}


def why_no_chains(fit: Grouping, view: str) -> str | None:
    sizes = fit.draws.sizes
    if fit.run.method == "em":
        return 'A point estimate has no chains to diagnose. Fit with method="mcmc".'
    if view != "trace" and sizes["draw"] < _FEWEST_DRAWS:
        return f"This view needs at least {_FEWEST_DRAWS} draws in each chain."
    if view == "rank" and sizes["chain"] < 2:
        return "A rank plot compares chains, and this fit has only one."
    return None


def parameter_entries(fit: Grouping, name: str, columns: list[int]) -> pd.DataFrame:
    """A row for each entry that varies, of the occupied components and the given columns, with its draws."""
    occupied, variable = fit.judged, fit.draws[name]
    variable = variable.isel(component=occupied, feature=columns, feature_bis=columns, missing_dims="ignore")
    dims, values, rows = variable.dims[2:], variable.values.astype(float), dict[str, tuple]()
    coords = [variable[dim].values for dim in dims]
    worst = {
        each.coordinates
        for each in (fit.diagnostics.least_agreed, fit.diagnostics.slowest)
        if each.variable == name
    }
    labels = {
        index: tuple(str(coord[at]) for coord, at in zip(coords, index, strict=True))
        for index in np.ndindex(values.shape[2:])
    }
    for index in labels:
        if len(rows) >= _MOST_ENTRIES and labels[index] not in worst:
            continue
        draws, place = values[:, :, *index], dict(zip(dims, index, strict=True))
        mirrored = place.get("feature_bis", 0) > place.get("feature", 0)
        if mirrored or not np.isfinite(draws).all() or np.ptp(draws) == 0:
            continue
        found = diagnose(xr.Dataset({name: (("chain", "draw"), draws)}), [name], occupied)
        label = ", ".join(labels[index])
        rows[f"{name}[{label}]" if dims else name] = (
            *(draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.95]), found.ess, found.rhat),
            *(occupied[place["component"]] if "component" in place else -1, draws),
        )
    headings = ["mean", "sd", "5%", "95%", "ESS", "R-hat", "component", "draws"]
    return pd.DataFrame(list(rows.values()), list(rows), headings).rename_axis("parameter")


def shortfalls(entries: pd.DataFrame) -> pd.Series:
    """Above 1, an entry fails. As in the verdict, a failed R-hat comes before any ESS."""
    slowness = MIN_ESS / entries["ESS"].astype(float).clip(lower=1)
    return slowness.where(entries["R-hat"] <= MAX_RHAT, MIN_ESS + entries["R-hat"].astype(float)).fillna(0)


def name_the_worst(entries: pd.DataFrame) -> str:
    if entries.empty:
        return ""
    worst = entries.iloc[int(shortfalls(entries).argmax())]
    return f"The worst is {worst.name}, with R-hat {worst['R-hat']:.3f} and ESS {worst['ESS']:,.0f}."


def _draw_traces(draws: np.ndarray, panels: list[Axes], colours: list[str]) -> None:
    for axes, entry in zip(panels, np.moveaxis(draws, -1, 0), strict=True):
        for chain, shade in zip(entry, colours, strict=True):
            axes.plot(chain, color=shade, linewidth=0.6, alpha=0.75)


def _run_arviz(view: str, draws: np.ndarray, figure: Figure, panels: list[Axes], colours: list[str]) -> None:
    """On our own panels and with nameless entries, so that ArviZ meets neither pyplot nor users' text."""
    import arviz as az

    if view == "rank":  # its test of uniformity is slow on long chains
        draws = draws[:, :: -(-draws.shape[1] // _MOST_DRAWS_RANKED)]
    dims = ("chain", "draw", "entry")
    data = xr.Dataset(
        {"value": (dims, draws)}, {dim: np.arange(size) for dim, size in zip(dims, draws.shape, strict=True)}
    )
    targets = xr.Dataset(
        {"figure": np.array(figure, object), "plot": ("entry", np.array(panels))}, {"entry": data["entry"]}
    )
    by_chain: dict[str, Any] = {"aes": {"color": ["chain"], "overlay": ["chain"]}, "color": colours}
    options: dict[str, Any] = {
        "plot_collection": az.PlotCollection(
            data, xr.DataTree(targets), backend="matplotlib", **({"aes": {}} if view == "ess" else by_chain)
        ),
        "visuals": {"title": False, "xlabel": False},
    }
    tree = xr.DataTree.from_dict({"posterior": data})
    if view == "rank":
        options["visuals"] |= {"remove_axis": False}
        az.plot_rank(tree, **options)
    else:
        options["visuals"] |= {"ylabel": False, "ess": {"color": INK}}
        az.plot_ess(tree, n_points=10, min_ess=MIN_ESS, **options)


def plot_chains(entries: pd.DataFrame, view: str, most: int) -> Figure:
    """`view` is "trace", "rank" or "ess". Of many entries, it shows those that mixed worst."""
    shown = entries.iloc[np.argsort(-shortfalls(entries).to_numpy(), kind="stable")[:most]]
    draws = np.stack(list(shown["draws"]), axis=-1)
    colours = [_CHAIN_COLOURS[chain % len(_CHAIN_COLOURS)] for chain in range(len(draws))]
    figure, panels = wrapped_panels(len(shown), 3, 3.2, 2.3)
    # A chain may be stuck; and ArviZ's plans are not the user's to act on.
    with np.errstate(divide="ignore", invalid="ignore"), ignoring(FutureWarning, module="arviz"):
        if view == "trace":
            _draw_traces(draws, panels, colours)
        else:
            _run_arviz(view, draws, figure, panels, colours)
    for axes, name in zip(panels, shown.index, strict=True):
        axes.set_title(shorten(name, 38), fontsize=9, **PLAIN)
        axes.set_xlabel({"trace": "draw", "rank": "fractional rank", "ess": "quantile"}[view])
    title, reading = _TITLES[view]
    notes = [
        reading,
        *[f"The {most} worst of {len(entries)} entries, the worst first."] * (len(entries) > most),
    ]
    if view == "rank" and draws.shape[1] > _MOST_DRAWS_RANKED:
        notes.append(f"Thinned to at most {_MOST_DRAWS_RANKED} draws of each chain.")
    keys = [Line2D([], [], color=shade, label=f"chain {chain}") for chain, shade in enumerate(colours)]
    return finish(figure, title, notes, [] if view == "ess" else keys)


def plot_rhat(parameters: dict[str, pd.DataFrame], names: dict[int, str]) -> Figure:
    """R-hat and ESS of every entry, against the limits that the verdict uses."""
    figure, panels = wrapped_panels(2, 2, 4.0, max(2.6, 1.0 + 0.45 * len(parameters)))
    components = sorted({j for entries in parameters.values() for j in entries["component"]})
    for axes, measure, limit in zip(panels, ("R-hat", "ESS"), (MAX_RHAT, MIN_ESS), strict=True):
        for height, entries in enumerate(parameters.values()):
            for place, j in enumerate(components):
                values = entries.loc[entries["component"] == j, measure]
                offset = 0.6 * ((place + 0.5) / len(components) - 0.5)
                axes.plot(
                    values, np.full(len(values), height + offset), marker(j), color=colour(j), markersize=4
                )
        line = axes.axvline(limit, color=GREY, linestyle="--", label="limit")
        axes.set_yticks(range(len(parameters)), [shorten(name, 20) for name in parameters], **PLAIN)
        axes.set(xlabel=measure, ylim=(len(parameters) - 0.5, -0.5))
    keys = [
        Line2D([], [], linestyle="", marker=marker(j), color=colour(j), label="shared" if j < 0 else names[j])
        for j in components
    ]
    notes = [f"One point for each entry. Wanted: R-hat at most {MAX_RHAT}, and bulk ESS at least {MIN_ESS}."]
    return finish(figure, "R-hat and effective sample size", notes, [*keys, line])
