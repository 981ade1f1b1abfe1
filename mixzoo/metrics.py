"""Agreement between two partitions. Labels are any hashable values, and need not match."""

from typing import Any as _Any

import numpy as _np
import pandas as _pd
from scipy import optimize as _optimize
from scipy import special as _special

__all__ = ["adjusted_rand_index", "classification_rate", "variation_of_information"]


def _contingency(a: _Any, b: _Any) -> _np.ndarray:
    if len(a) != len(b) or len(a) == 0:
        raise ValueError(f"The partitions must label the same rows, but have {len(a)} and {len(b)} labels.")
    rows, columns = (_pd.Series(labels).factorize()[0] for labels in (a, b))
    if rows.min() < 0 or columns.min() < 0:
        raise ValueError("A partition has missing labels; leave those rows out of both.")
    table = _np.zeros((rows.max() + 1, columns.max() + 1))
    _np.add.at(table, (rows, columns), 1)
    return table


def adjusted_rand_index(a: _Any, b: _Any) -> float:
    """Hubert and Arabie's index: 1 for equal partitions, and 0 on average for unrelated ones.

    Parameters
    ----------
    a, b : array_like
        Two labels for each row.

    Returns
    -------
    float

    Examples
    --------
    >>> mixzoo.metrics.adjusted_rand_index([0, 0, 1], ["b", "b", "a"])
    1.0
    """
    table = _contingency(a, b)
    both, in_a, in_b, pairs = (
        _np.sum(counts * (counts - 1))
        for counts in (table, table.sum(axis=1), table.sum(axis=0), table.sum())
    )
    if both == in_a == in_b:
        return 1.0
    expected = in_a * in_b / pairs
    return float((both - expected) / ((in_a + in_b) / 2 - expected))


def classification_rate(a: _Any, b: _Any) -> float:
    """The share of rows that agree under the best one-to-one matching of groups.

    Parameters
    ----------
    a, b : array_like
        Two labels for each row.

    Returns
    -------
    float

    Examples
    --------
    >>> mixzoo.metrics.classification_rate([0, 0, 1, 1], [1, 1, 0, 1])
    0.75
    """
    table = _contingency(a, b)
    return float(table[_optimize.linear_sum_assignment(table, maximize=True)].sum() / table.sum())


def variation_of_information(a: _Any, b: _Any, base: float = _np.e) -> float:
    """Meila's distance, 0 for equal partitions.

    Parameters
    ----------
    a, b : array_like
        Two labels for each row.
    base : float, default e
        Of the logarithm; 2 gives bits.

    Returns
    -------
    float

    Examples
    --------
    >>> mixzoo.metrics.variation_of_information([0, 0, 1, 1], [0, 0, 0, 0], base=2)
    1.0
    """
    shares = _contingency(a, b) / len(a)
    joint, of_a, of_b = (_special.entr(p).sum() for p in (shares, shares.sum(axis=1), shares.sum(axis=0)))
    return float(max(2 * joint - of_a - of_b, 0.0) / _np.log(base))
