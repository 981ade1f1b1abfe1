"""What of the data a plot shows: which rows, which columns, and over what range."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from mixzoo.models.building import check_count
from mixzoo.models.principal import WIDE, principal_components
from mixzoo.models.scaling import robust_moments, tame_limits
from mixzoo.results.grouping import Grouping

_FEWEST_OF_A_CLUSTER = 5


def count_rows(count: int) -> str:
    return f"{count:,} row{'' if count == 1 else 's'}"


def thin_rows(labels: np.ndarray, max_rows: int) -> tuple[np.ndarray, list[str]]:
    """A repeatable random sample in which no small cluster vanishes, and the note that owns up to it."""
    if len(labels) <= check_count("max_rows", max_rows, 1):
        return np.arange(len(labels)), []
    order = np.random.default_rng(0).permutation(len(labels))
    reserved = pd.Series(order).groupby(labels[order]).cumcount().to_numpy() < _FEWEST_OF_A_CLUSTER
    rows = np.concatenate([order[reserved], order[~reserved]])[:max_rows]
    return np.sort(rows), [f"Thinned for drawing: {max_rows:,} of {len(labels):,} rows, at random."]


def rows_to_draw(fit: Grouping, max_rows: int) -> tuple[np.ndarray, list[str]]:
    """`thin_rows` of those that are not blank."""
    counted = np.flatnonzero(~fit.spec.blank)
    kept, notes = thin_rows(fit.labels[counted], max_rows)
    return counted[kept], notes


def find_columns(fit: Grouping, columns: Any) -> list[int]:
    """Positions of columns given by name or position; None means all."""
    names = fit.spec.table.columns
    if columns is None:
        return list(range(len(names)))
    places = []
    for column in columns if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]:
        if str(column) in names:
            places.append(names.index(str(column)))
        elif (
            isinstance(column, int | np.integer) and not isinstance(column, bool) and 0 <= column < len(names)
        ):
            places.append(int(column))
        else:
            raise ValueError(f"Unknown column {column!r}. Give names or positions from: {list(names)}.")
    if not places or len(set(places)) < len(places):
        raise ValueError(f"columns must name at least one column, and each only once; got {columns!r}.")
    return places


def _standardise(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With wild values pulled in and missing ones at the centre; also the centres and scales."""
    x = np.where(np.isnan(x).all(axis=0), 0.0, x)
    centre, scale = np.array([robust_moments(column) for column in x.T]).T
    scale = np.where(scale > 0, scale, 1.0)
    tamed = np.column_stack([np.clip(column, *tame_limits(column)) for column in x.T])
    return np.nan_to_num((tamed - centre) / scale), centre, scale


def telling_columns(fit: Grouping, most: int) -> list[int]:
    """Up to `most` columns, in the data's order: those with the most variance between clusters."""
    return list(range(fit.spec.d)) if fit.spec.d <= most else sorted(fit.ranked_columns[:most].tolist())


def axis_limits(values: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """A range that holds every real cluster, but that no wild row can stretch."""
    seen = np.isfinite(values)
    values, labels = values[seen], labels[seen]
    if not values.size:
        return 0.0, 1.0
    clusters = [values[labels == j] for j in np.unique(labels[labels >= 0])]
    ends = []
    for group in [values, *(cluster for cluster in clusters if cluster.size >= _FEWEST_OF_A_CLUSTER)]:
        low, high = tame_limits(group)
        tame = group[(group >= low) & (group <= high)]
        ends += [tame.min(), tame.max()]
    margin = 0.08 * (np.ptp(ends) or abs(ends[0]) or 1.0)
    return float(min(ends) - margin), float(max(ends) + margin)


@dataclass(frozen=True, eq=False)
class View:
    """Axes to draw on: some of the data's columns, or linear combinations of them."""

    names: list[str]
    columns: list[int]
    loadings: np.ndarray | None = None  # (columns, axes)
    centre: np.ndarray | float = 0.0
    kind: str = "principal components"  # of the combinations

    def project(self, x: np.ndarray) -> np.ndarray:
        chosen = x[:, self.columns]
        return chosen if self.loadings is None else (chosen - self.centre) @ self.loadings


def column_view(fit: Grouping, columns: list[int]) -> View:
    return View([fit.spec.table.columns[place] for place in columns], columns)


def _reduced(standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Many columns give way to their leading principal components. Also the map to those."""
    if standard.shape[1] <= WIDE:
        return standard, np.eye(standard.shape[1])
    basis = np.linalg.qr(principal_components(standard).directions).Q
    return standard @ basis, basis


def principal_view(x: np.ndarray, columns: list[int]) -> View:
    """The first two principal components of the standardised columns."""
    standard, centre, scale = _standardise(x[:, columns])
    reduced, basis = _reduced(standard)
    variances, directions = np.linalg.eigh(reduced.T @ reduced)
    shares, directions = variances[::-1] / ((standard**2).sum() or 1.0), basis @ directions[:, ::-1][:, :2]
    directions = directions * np.sign(directions[np.abs(directions).argmax(axis=0), [0, 1]])
    names = [f"principal component {axis + 1} ({abs(shares[axis]):.0%} of variance)" for axis in range(2)]
    return View(names, columns, directions / scale[:, None], centre)


def separating_view(x: np.ndarray, labels: np.ndarray, columns: list[int]) -> View:
    """The two directions with the most variance between clusters, relative to that within them.

    If the clusters differ along only one, the second is the direction of most variance left.
    """
    standard, centre, scale = _standardise(x[:, columns])
    standard, basis = _reduced(standard)
    means = pd.DataFrame(standard).groupby(labels).transform("mean").to_numpy()
    within, between = np.cov((standard - means).T), np.cov(means.T)
    # With few rows per column, some direction would separate any labels.
    typical = np.diag(within).mean() if len(within) == len(columns) else np.median(np.diag(within))
    within += (1e-3 + len(within) / len(x)) * (typical or 1.0) * np.eye(len(within))
    directions = basis @ eigh(between + 1e-6 * within @ within, within)[1][:, ::-1][:, :2]
    directions = directions * np.sign(directions[np.abs(directions).argmax(axis=0), [0, 1]])
    return View(
        [f"separating direction {axis}" for axis in (1, 2)],
        columns,
        directions / scale[:, None],
        centre,
        "the separating directions",
    )


def fill_missing(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """With the cluster's median, or failing that the column's."""
    table = pd.DataFrame(x)
    return table.fillna(table.groupby(labels).transform("median")).fillna(table.median()).fillna(0).to_numpy()
