"""The depth of a valley, against densities whose dip is known."""

import numpy as np
import pytest
from scipy.stats import norm

from mixzoo.clusters.tree import DEEP, Merge, Tree
from mixzoo.clusters.valleys import measure_valley, weigh_group


def valley(x, chances):
    y = np.column_stack([x, np.random.default_rng(1).normal(size=x.size)]) @ [[1, 2], [-3, 0.5]]
    return measure_valley(y, weigh_group(y, chances), weigh_group(y, 1 - chances))


def normals(gap, share):
    rng = np.random.default_rng(0)
    x = rng.normal(gap * (rng.random(100_000) < share))
    second = share * norm.pdf(x, gap)
    return valley(x, second / (second + (1 - share) * norm.pdf(x)))


@pytest.mark.parametrize("gap", [3, 4, 6])
def test_equal_groups_give_the_true_dip_and_distance(gap):
    found, truth = normals(gap, 0.5), 1 - 2 * norm.pdf(gap / 2) / (norm.pdf(0) + norm.pdf(gap))
    assert truth - 0.08 < found.depth < truth and found.distance == pytest.approx(gap, rel=0.02)


def test_a_shoulder_with_no_peak_of_its_own_counts():
    assert normals(4, 0.01).depth > DEEP


@pytest.mark.parametrize("name", ["standard_normal", "random", "standard_exponential"])
def test_halves_of_one_group_have_none(name):
    x = getattr(np.random.default_rng(0), name)(5000)
    assert valley(x, 1.0 * (x > np.median(x))).depth < 0.1


@pytest.mark.parametrize(
    ("depth", "widths", "contrast", "k"),
    [(0.25, 1.0, 2, 1), (-0.1, 1.8, 2, 1), (0.25, 1.8, 2, 2), (-0.1, 2.1, 2, 2), (0.25, 9.0, np.inf, 1)],
)
def test_a_valley_and_a_difference_in_width_add_up(depth, widths, contrast, k):
    assert Tree(2, (Merge(0, 1, depth, widths),), DEEP).natural_k(contrast) == k
