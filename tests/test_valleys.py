"""The rule, on mixtures whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from mixzoo.clusters.consensus import Consensus, Partitions, count_clusters, partition
from mixzoo.clusters.tree import Landscape, Rule, join_components
from mixzoo.results.moments import Moments

RULE = Rule.for_rows(2000, columns=2)
SHEAR = np.array([[1e6, 2e-6], [-3e6, 5e-7]])


def normals(centres, weights=1.0, deviations=1.0):
    """Round ones, on a line or in a plane, seen through a map that must not matter."""
    centres = np.array(centres, float)
    centres = np.outer(centres, [1, 0]) if centres.ndim == 1 else centres
    weights, deviations = (np.broadcast_to(each, len(centres)) for each in (weights, deviations))
    return Moments(
        weights / weights.sum(), centres @ SHEAR, deviations[:, None, None] ** 2 * (SHEAR.T @ SHEAR)
    )


@pytest.mark.parametrize("gap", [1.5, 3, 4, 6])
def test_equal_groups_give_the_true_dip_and_distance(gap):
    x = np.linspace(0, gap, 1001)
    density, found = norm.pdf(x) + norm.pdf(x, gap), Landscape(normals([0, gap]), RULE)
    assert found.depths[0, 1] == pytest.approx(1 - density[500] / density.max(), abs=0.002)
    assert found.distances[0, 1] == pytest.approx(gap)


@pytest.mark.parametrize(
    ("mixture", "clusters"),
    [
        (normals([0, 2.8]), [0, 0]),
        (normals([0, 3]), [0, 1]),
        (normals([0, 4], [99, 1]), [0, 1]),
        (normals(np.arange(8) * 2), [0] * 8),
        (normals([0, 1.2, 3, 6], [8, 4, 2, 1], [0.6, 0.9, 1.5, 2.5]), [0] * 4),
        (normals([0, 0], 1, [1, 5]), [0, 0]),
        (normals([0, 0], [1, 9], [1, 25]), [0, 1]),
        (normals([0, 9, 2, 11]), [0, 1, 0, 1]),
        (normals([0, 8, 4], [50, 50, 1], [1, 1, 20]), [0, 1, 2]),
        (normals([0, 50], [999, 1]), [0, -1]),
    ],
    ids=["near", "apart", "shoulder", "flat", "skewed", "halo", "field", "pairs", "stray rows", "slight"],
)
def test_components_fall_into_the_groups_that_a_person_would_name(mixture, clusters):
    found = partition(mixture, RULE)
    assert found[:2].tolist() == clusters[:2] and count_clusters(found) == max(clusters) + 1


@pytest.mark.parametrize(("length", "rows", "clusters"), [(4, 2000, 1), (7, 2000, 2), (7, 10, 1)])
def test_lines_that_cross_are_parted_if_they_are_thin_and_have_rows_enough(length, rows, clusters):
    crossed = SHEAR.T @ np.array([np.diag([length**2, 1]), np.diag([1, length**2])]) @ SHEAR
    lines = normals([0, 0])._replace(covariances=crossed)
    assert count_clusters(partition(lines, Rule.for_rows(rows, columns=2))) == clusters


def test_a_ring_stays_apart_from_its_centre():
    angles = np.arange(30) * 2 * np.pi / 30
    ring = 8 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert partition(normals([[0, 0], *ring], [10, *[1] * 30]), RULE).tolist() == [0] + [1] * 30


def test_unlike_shapes_need_a_valley_that_their_rows_could_show():
    unlike, alike = normals([0, 5], 1, [1, 2]), normals([0, 3.1])
    counts = [
        count_clusters(partition(each, Rule.for_rows(n))) for each in (unlike, alike) for n in (40, 4000)
    ]
    assert counts == [1, 2, 2, 2]


def test_classes_never_join_and_deep_valleys_go_by_distance():
    assert [merge[:2] for merge in join_components(normals([0, 1, 9]), RULE, labelled=2)] == [(1, 2)]
    assert [merge[:2] for merge in join_components(normals([0, 40, 50]), RULE)] == [(1, 2), (0, 1)]


def test_the_draws_vote_and_one_tree_holds_the_rivals():
    """In 30 draws of 100, the valley between the last two groups closes."""
    draws = [normals([-20, 0, 2.5 if draw % 10 < 3 else 3.3]) for draw in range(100)]
    partitions = Partitions(Moments(*map(np.array, zip(*draws, strict=True))), 2, RULE)
    found = partitions.consensus(*partitions.medoid(), sampled=True)
    assert found.natural == 3 and found.k_probabilities == {2: 0.3, 3: 0.7}
    assert found.tree.cut(2) == [(0,), (1, 2)]
    assert [found.support[members] for members in ((0,), (1,), (2,), (1, 2))] == [1, 0.7, 0.7, 0.3]
    changed = replace(found, rule=replace(RULE, deep=0.5))
    assert Consensus.from_record(changed.to_record(), 0).rule == changed.rule
