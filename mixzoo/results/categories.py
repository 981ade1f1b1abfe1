"""What each group's rows hold in the categorical columns."""

import numpy as np
import pandas as pd

from mixzoo.results.grouping import Grouping

_MARKING = 0.25  # by how much a category's share must exceed that in the other groups


def category_counts(fit: Grouping) -> list[np.ndarray]:
    """For each column, (k, levels) expected rows."""
    spec = fit.spec
    if spec.table.codes is None:
        return []
    chances = fit.probabilities[:, : fit.k].T * spec.row_weights
    return [
        np.array([np.bincount(codes + 1, own, len(column.levels) + 1)[1:] for own in chances])
        for column, codes in zip(spec.table.categorical, spec.table.codes.T, strict=True)
    ]


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)


def category_shares(fit: Grouping) -> pd.DataFrame:
    """A row per group, and a column per (column, category): its share of the group's cells that are not blank."""
    tables = {
        column.name: pd.DataFrame(_shares(counts), columns=list(map(str, column.levels)))
        for column, counts in zip(fit.spec.table.categorical, category_counts(fit), strict=True)
    }
    return (
        pd.concat(tables, axis=1, names=["column", "category"])
        if tables
        else pd.DataFrame(index=range(fit.k))
    )


def telling_categories(fit: Grouping) -> pd.Series:
    """By column, the largest first: the information that it has on the groups, in nats for each row."""
    information = {}
    for column, counts in zip(fit.spec.table.categorical, category_counts(fit), strict=True):
        expected = counts.sum(axis=1, keepdims=True) * counts.sum(axis=0) / counts.sum()
        ratios = np.where(counts > 0, counts, 1.0) / np.where(counts > 0, np.maximum(expected, 1e-300), 1.0)
        information[column.name] = (counts * np.log(ratios)).sum() / fit.spec.row_weights.sum()
    return pd.Series(information, dtype=float).sort_values(ascending=False, kind="stable")


def category_marks(fit: Grouping, most: int, telling: pd.Series) -> list[str]:
    """For each group, the categories of `telling` columns that are much more common in it than in the others."""
    marks: list[list[tuple[float, str]]] = [[] for _ in range(fit.k)]
    for column, counts in zip(fit.spec.table.categorical, category_counts(fit), strict=True):
        others = counts.sum(axis=0) - counts
        # One more row on each side, so that a column that either hardly has marks nothing.
        sure = np.minimum(*(each.sum(axis=1) / (each.sum(axis=1) + 1) for each in (counts, others)))
        for own, excess in zip(marks, (_shares(counts) - _shares(others)) * sure[:, None], strict=True):
            if telling[column.name] and excess.max() >= _MARKING:
                own.append((-excess.max(), f"{column.name} = {column.levels[excess.argmax()]}"))
    return [", ".join(text for _, text in sorted(own)[:most]) for own in marks]
