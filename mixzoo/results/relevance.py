"""The probability that each column tells groups apart."""

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, softmax

from mixzoo.models.principal import standardised
from mixzoo.results.categories import category_counts
from mixzoo.results.grouping import Grouping

_ROWS, _MANY_COLUMNS, _COLUMNS_NAMED = 20_000, 20, 10
_STRENGTH, _PRIOR_ROWS = 0.05, 2.0  # of a group's mean, and of its variance


def _normal_evidence(rows: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Of standardised cells under a normal-inverse-gamma prior, less the terms that any grouping shares."""
    half, scatter = (_PRIOR_ROWS + rows) / 2, _PRIOR_ROWS + squares - sums**2 / (_STRENGTH + rows)
    at_none = gammaln(_PRIOR_ROWS / 2) - _PRIOR_ROWS / 2 * np.log(_PRIOR_ROWS)
    return gammaln(half) - half * np.log(scatter) - np.log1p(rows / _STRENGTH) / 2 - at_none


def _measured_odds(found: Grouping) -> np.ndarray:
    rows = slice(None, None, max(found.spec.n // _ROWS, 1))
    x = (found.shown if found.spec.periods else found.corrected)[rows]
    chances = found.probabilities[rows, : found.k].T * found.spec.row_weights[rows]
    y, seen = standardised(x), np.isfinite(x)
    sums = [chances @ (seen * y**power) for power in range(3)]
    # Each group either is like the rest or is not, so that one small group can make a column relevant.
    whole = [each.sum(axis=0) for each in sums]
    rest = _normal_evidence(*(all_rows - own for all_rows, own in zip(whole, sums, strict=True)))
    one_apart = (_normal_evidence(*sums) + rest)[found.occupied].max(axis=0) - np.log(found.occupied.size)
    return np.maximum(_normal_evidence(*sums).sum(axis=0), one_apart) - _normal_evidence(*whole)


def _category_odds(counts: np.ndarray) -> float:
    def evidence(counts: np.ndarray) -> float:
        levels = counts.shape[-1]
        return (
            gammaln(counts + 1).sum(axis=-1) - gammaln(counts.sum(axis=-1) + levels) + gammaln(levels)
        ).sum()

    whole = counts.sum(axis=0)
    one_apart = max(evidence(np.array([own, whole - own])) for own in counts) - np.log(len(counts))
    return max(evidence(counts), one_apart) - evidence(whole)


def _with_learned_share(log_odds: np.ndarray) -> np.ndarray:
    """The share of relevant columns is uniform a priori, so that hundreds of idle ones raise no false alarm."""
    logits = np.linspace(-12, 12, 97)[:, None]
    share = expit(logits)
    fits = np.logaddexp(np.log(share) + log_odds, np.log1p(-share)).sum(axis=1, keepdims=True)
    return (softmax(fits + np.log(share * (1 - share))) * expit(logits + log_odds)).sum(axis=0)


def relevance(found: Grouping) -> pd.Series:
    """The posterior of `relevant` if the model has it. Otherwise each column is tested by itself, given the groups."""
    table, several = found.spec.table, found.occupied.size > 1
    if "relevant" in found.spec.dims:
        measured = found.posterior.values_of("relevant").mean(axis=(0, 1))
    else:
        measured = _with_learned_share(_measured_odds(found)) if found.spec.d else np.zeros(0)
    chances = dict(zip(table.columns, measured, strict=True))
    chances |= {
        column.name: expit(_category_odds(counts))
        for column, counts in zip(table.categorical, category_counts(found), strict=True)
    }
    return (pd.Series(chances, name="relevance") * several).rename_axis("column")


def telling_notes(found: Grouping) -> list[str]:
    """Where a table cannot show every column, or the model selects some."""
    if found.spec.d <= _MANY_COLUMNS and "relevant" not in found.spec.dims:
        return []
    ranked = relevance(found).iloc[found.ranked_columns]
    names = ranked.index[ranked > 0.5][:_COLUMNS_NAMED]
    return [f"The columns that tell the clusters apart most: {', '.join(names)}."] if names.size else []
