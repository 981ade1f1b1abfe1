"""Which columns a search for groups can do without.

Groups that differ in two columns make those depend on each other, and groups that differ in just one leave a valley
in it. A column that shows neither is idle: it can part no clusters, and only makes distances noisy.
"""

from itertools import product
from math import comb

import numpy as np
from scipy.special import ndtri

_ROWS_RANKED, _AT_ONCE = 4000, 256
_FALSE_ALARMS = 0.05  # about the chance that any independent pair seems related, or a flat column parted


def _ranks(x: np.ndarray) -> np.ndarray:
    """By column, with mean 0 and length 1. A missing cell is in the middle."""
    ranks, seen = x.argsort(axis=0).argsort(axis=0), np.isfinite(x)
    centred = np.where(seen, ranks - (seen.sum(axis=0) - 1) / 2, 0.0)
    return centred / (np.linalg.norm(centred, axis=0) + 1e-300)


def _related(x: np.ndarray, most: int) -> np.ndarray:
    """By rank or by distance from the median, in either column. It stops when it has found more than `most`."""
    (n, d), found = x.shape, np.zeros(x.shape[1], bool)
    ranks = _ranks(x)
    kinds = ranks, _ranks(np.where(np.isnan(x), np.nan, np.abs(ranks)))
    least = np.tanh(-ndtri(_FALSE_ALARMS / (4 * d * d)) / np.sqrt(max(n - 3, 1)))
    for start in range(0, d, _AT_ONCE):
        for one, other in product(kinds, kinds):
            strong = np.abs(one[:, start : start + _AT_ONCE].T @ other) > least
            np.fill_diagonal(strong[:, start:], False)
            found |= strong.any(axis=0)
        if found.sum() > most:
            break
    return found


def _has_valley(column: np.ndarray) -> bool:
    """Whether a histogram has a bin well below one on each side of it. Twice the root of a count has variance 1."""
    column = column[np.isfinite(column)]
    low, first, third, high = np.quantile(column, [0, 0.25, 0.75, 1])
    reach = 20 * (third - first) or np.inf
    for bins in (4, 8, 16, 32, 64):
        counts = np.histogram(column, bins, (max(low, first - reach), min(high, third + reach)))[0]
        roots = 2 * np.sqrt(counts + 0.375)
        walls = np.minimum(np.maximum.accumulate(roots), np.maximum.accumulate(roots[::-1])[::-1])
        pairs = comb(bins, 2)  # the walls are picked from all bins, just as the floor is
        if (walls - roots).max() > -ndtri(_FALSE_ALARMS / pairs) * np.sqrt(2):
            return True
        if bins**2 > column.size:
            break
    return False


def idle_columns(x: np.ndarray, most_kept: int) -> np.ndarray:
    """(d,) All False unless from 1 to `most_kept` columns would be left."""
    kept = _related(x[:: max(len(x) // _ROWS_RANKED, 1)], most_kept)
    if kept.sum() <= most_kept:
        kept[~kept] = [_has_valley(x[:, column]) for column in np.flatnonzero(~kept)]
    return ~kept & (0 < kept.sum() <= most_kept)
