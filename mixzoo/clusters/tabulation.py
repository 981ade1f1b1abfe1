"""Clusters as tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.clusters.components import select
from mixzoo.clusters.consensus import taking_part
from mixzoo.clusters.tree import Landscape, Rule
from mixzoo.models.scaling import tame_deviations
from mixzoo.results.categories import category_marks, category_shares
from mixzoo.results.grouping import Grouping
from mixzoo.results.moments import Moments
from mixzoo.results.relevance import relevance

_INTERVAL = (0.05, 0.95)
_MARKS, _MARKED = 4, 0.5  # columns named for each cluster, and the standard deviations that earn a mention
_BRIEF_COLUMNS, _SCALE_ROWS = 4, 20_000


def _valleys_between(draw: Moments, clusters: np.ndarray, k: int, rule: Rule) -> np.ndarray:
    """(2, k, k) depths and distances, from each component's cluster. NaN for a cluster that has none."""
    landscape, found = Landscape(draw, rule), np.full((2, k, k), np.nan)
    present, lowest = np.unique(clusters, return_index=True)
    for j, first in enumerate(lowest[present.searchsorted(clusters)]):
        if first != j:
            landscape.join(first, j)
    found[:, *np.ix_(present, present)] = np.array([landscape.depths, landscape.distances])[
        :, *np.ix_(lowest, lowest)
    ]
    return found


def nearest_neighbours(draws: Moments, clusters: np.ndarray, k: int, rule: Rule) -> pd.DataFrame:
    """For each cluster, the one beyond its shallowest valley, or the closest if all are parted by empty gaps.

    `clusters` has that of each component in each of the draws, over which the figures are averaged.
    """
    solid = taking_part(draws.weights, rule, 0)
    found = [
        _valleys_between(select(select(draws, at), own), clusters[at, own], k, rule)
        for at, own in enumerate(solid)
    ]
    depths, distances = np.ma.masked_invalid(found).mean(axis=0).filled(np.nan)
    np.fill_diagonal(depths, np.nan)
    nearest = np.lexsort((distances, np.minimum(depths, rule.gap)))[:, 0]
    pairs = np.arange(k), nearest
    table = pd.DataFrame({"nearest": nearest, "valley": depths[pairs], "distance": distances[pairs]})
    return table.where(table["valley"].notna(), axis=0).astype({"nearest": "Int64"})


def standard_offsets(centres: np.ndarray, shares: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """(k, d): each centre's offset from that of all other rows, in the standard deviations of a sample of rows.

    From the data's mean, the largest cluster would always look ordinary. A tiny distant one must not move the rest.
    """
    weights = np.where(np.eye(shares.size, dtype=bool), 0.0, shares)
    low, high = pd.DataFrame(sample, dtype=float).quantile(list(_INTERVAL)).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):  # a lone cluster has no others
        others = weights @ centres.clip(low, high) / weights.sum(axis=1, keepdims=True)
        return np.nan_to_num((centres - others) / tame_deviations(sample))


def standard_profile(found: Grouping, centres: np.ndarray) -> np.ndarray:
    rows = slice(None, None, max(found.spec.n // _SCALE_ROWS, 1))
    sample = found.posterior.without_effects(found.spec.observed[rows], rows)
    return standard_offsets(centres, found.draws["share"].values.mean(axis=(0, 1)), sample)


def _marks(offsets: np.ndarray, names: tuple[str, ...]) -> str:
    places = [place for place in np.argsort(-np.abs(offsets))[:_MARKS] if abs(offsets[place]) >= _MARKED]
    sides = {
        "high": [names[p] for p in places if offsets[p] > 0],
        "low": [names[p] for p in places if offsets[p] < 0],
    }
    return "; ".join(f"{side} {', '.join(columns)}" for side, columns in sides.items() if columns)


def marked_by(found: Grouping) -> list[str]:
    profile = standard_profile(found, found.draws["centre"].values.mean(axis=(0, 1)))
    telling, columns = relevance(found) > 0.5, found.spec.table.columns
    measured = (_marks(offsets * telling.to_numpy()[: len(columns)], columns) for offsets in profile)
    marks = zip(measured, category_marks(found, _MARKS - 1, telling), strict=True)
    return ["; ".join(filter(None, each)) for each in marks]


def summary_table(
    found: Grouping,
    draws: xr.Dataset,
    support: np.ndarray,
    neighbours: pd.DataFrame,
    cut_offs: np.ndarray | None,
) -> pd.DataFrame:
    names, facts = found.spec.table.columns, dict[str, Any]()

    def estimate(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        if found.run.method == "em":
            return {name: values[0, 0]}
        lower, upper = np.quantile(values, _INTERVAL, axis=(0, 1))
        return {name: values.mean(axis=(0, 1)), f"{name} lower": lower, f"{name} upper": upper}

    if found.names:
        facts["name"] = found.names
    if found.classes:
        facts["class"] = ["" if name is None else str(name) for name in found.classes]
    facts |= {"rows": found.sizes, **estimate("share", draws["share"].values)}
    facts |= {"support": support, "components": np.bincount(found.membership), **neighbours}
    facts["marked by"] = marked_by(found)
    if cut_offs is not None:
        usual = (
            pd.DataFrame(cut_offs)
            .loc[:, np.isnan(cut_offs).mean(axis=0) <= 0.5]
            .reindex(columns=range(found.k))
        )
        facts["cut-off"] = usual.median().to_numpy()
        if found.run.method != "em":
            facts["cut-off lower"], facts["cut-off upper"] = usual.quantile(list(_INTERVAL)).to_numpy()
    for place, name in enumerate(names):
        facts |= {
            f"{key} of {name}": value
            for key, value in estimate("centre", draws["centre"].values[..., place]).items()
        }
    shares = category_shares(found)
    facts |= {f"share of {column} = {level}": shares[column, level].to_numpy() for column, level in shares}
    return pd.DataFrame(facts).rename_axis("cluster")


def brief_table(found: Grouping, summary: pd.DataFrame) -> pd.DataFrame:
    """As wide for 30 columns as for 5: the marks name the columns that matter."""
    table = summary.filter(["name", "class", "rows", "share", "support", "nearest", "valley", "marked by"])
    table = table.round({"share": 4, "support": 2, "valley": 2})
    if table["support"].isna().all():
        table = table.drop(columns="support")
    if found.k == 1:
        table = table.drop(columns=["nearest", "valley", "marked by"])
    if 0 < found.spec.d <= _BRIEF_COLUMNS and sum(map(len, found.spec.table.columns)) <= 32:
        centres = {
            f"centre of {name}" if name in table else name: summary[f"centre of {name}"]
            for name in found.spec.table.columns
        }
        table = pd.concat([table, pd.DataFrame(centres)], axis=1)
    if "cut-off" in summary:
        cut_offs = summary.filter(["cut-off", "cut-off lower", "cut-off upper"])
        table = pd.concat([table.drop(columns=["nearest", "marked by"]), cut_offs], axis=1)
    elif found.names and found.k > 1:  # to leave room for the names
        table = table.drop(columns="nearest")
    if found.spec.noise:
        rows = np.count_nonzero((found.labels < 0) & ~found.spec.blank)
        noise = pd.DataFrame({"rows": rows, "share": 1 - summary["share"].sum()}, ["noise"])
        table = pd.concat([table, noise]).rename_axis("cluster")
    if "nearest" in table:
        table["nearest"] = table["nearest"].astype("string").fillna("")
    return table
