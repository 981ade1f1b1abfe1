"""A clustering against known labels, which it was not given."""

from typing import Any

import numpy as np

from mixzoo.models.labels import Labels
from mixzoo.models.row_data import Alignment
from mixzoo.results.grouping import Grouping
from mixzoo.results.verdict import issue_warnings


class _Truth(Labels):
    name = "truth"


def compare_with_truth(found: Grouping, truth: Any) -> tuple[np.ndarray, int]:
    """Which rows disagree with their label, and how many have one.

    A cluster that `labels=` named stands for that class. The others, and the noise, are paired with the remaining
    classes so that most rows agree.
    """
    from scipy.optimize import linear_sum_assignment

    counts = found.spec.counts
    rows = Alignment(counts.table if counts else found.spec.table)
    given = _Truth.read(truth, rows)
    issue_warnings(rows.cautions)
    codes, classes = given.known[counts.rows] if counts else given.known, given.classes
    known, labels = (codes >= 0) & ~found.spec.blank, found.labels % (found.k + 1)
    shared = np.zeros((found.k + 1, len(classes)))
    np.add.at(shared, (labels[known], codes[known]), 1)
    for cluster, name in enumerate(found.classes or ()):
        if name in classes:
            shared[cluster, classes.index(name)] = np.size(codes) + 1
    paired = np.full(found.k + 1, -1)
    clusters, partners = linear_sum_assignment(shared, maximize=True)
    paired[clusters] = partners
    return known & (paired[labels] != codes), int(known.sum())
