"""Whether the clusters look like those of batches: each batch has several, and they are its own."""

import numpy as np
import pandas as pd

_FEWEST_ROWS, _MOST_GROUPS = 30, 300  # of a group that is judged, and of those compared
_SEVERAL = 0.8  # the largest share of a group that has several clusters
_OVERLAP, _PAIRS = 0.25, 1 / 3  # of two groups that are strangers; and the pairs that must be
_ADVICE = "Biology seldom does that, but a shift between batches does."


def are_strangers(labels: np.ndarray, groups: np.ndarray) -> bool:
    """Whether many pairs of groups have several clusters each, yet next to none in common. -1 is none of either.

    A group of one cluster, such as a species or a sorted sample, is what it seems.
    """
    both = (labels >= 0) & (groups >= 0)
    if not both.any():
        return False
    k = labels.max() + 1
    counts = np.bincount(
        groups[both].astype(int) * k + labels[both], minlength=(int(groups.max()) + 1) * k
    ).reshape(-1, k)
    counts = counts[counts.sum(axis=1) >= _FEWEST_ROWS]
    counts = counts[:: len(counts) // _MOST_GROUPS + 1]
    shares = counts / counts.sum(axis=1, keepdims=True)
    several, (first, second) = shares.max(axis=1) <= _SEVERAL, np.triu_indices(len(shares), 1)
    apart = np.minimum(shares[first], shares[second]).sum(axis=1) < _OVERLAP
    return first.size > 0 and bool((apart & several[first] & several[second]).mean() >= _PAIRS)


def sample_cautions(labels: np.ndarray, samples: np.ndarray, is_corrected: bool) -> list[str]:
    if not are_strangers(labels, samples):
        return []
    remedy = (
        'It remains after batches=, so check the result in plot("batches").'
        if is_corrected
        else "If they were measured apart, give batches= (--batches)."
    )
    return [f"The clusters follow the samples, many of which have almost none in common. {_ADVICE} {remedy}"]


def column_cautions(labels: np.ndarray, set_aside: pd.DataFrame) -> list[str]:
    return [
        f"The clusters follow the column {name!r}, whose values have almost none in common. {_ADVICE} If it says how "
        f"rows were measured, give it as batches= (--batches {name}), or in adjust_for= (--adjust-for)."
        for name, column in set_aside.items()
        if column.nunique() <= len(column) / _FEWEST_ROWS and are_strangers(labels, pd.factorize(column)[0])
    ]
