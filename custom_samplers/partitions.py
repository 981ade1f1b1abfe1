"""Starting partitions of several kinds. No one kind finds the best mode on all data."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.cluster.vq import vq
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mixzoo.custom_samplers.problem import Problem, unflatten

_FAR = 12.0  # standard deviations: beyond this a row should not attract a centre more
_WARD_ROWS = 300


def standardised(problem: Problem) -> np.ndarray:
    """The columns, and after them any that a warp adds to tell rows apart."""
    y = np.nan_to_num(np.clip(problem.parts.warp.at_start(problem)[0], -_FAR, _FAR))
    added = [columns for warp in problem.parts.warp.members for columns in warp.telling_columns(y)]
    return np.hstack([y, *added]) if added else y


def search_space(problem: Problem) -> np.ndarray:
    """The standardised rows, then the scores of whatever else is known of them."""
    return np.hstack(
        [standardised(problem), *(part.scores for part in problem.parts if part.scores is not None)]
    )


def _views(y: np.ndarray) -> list[np.ndarray]:
    """The data scaled by column, whitened, and halfway between."""
    y = y - y.mean(axis=0)
    y = y / np.maximum(y.std(axis=0), 1e-12)
    left, singular, _ = np.linalg.svd(y, full_matrices=False)
    kept = singular >= 1e-6 * singular[0]
    return [y, left[:, kept], left[:, kept] * np.sqrt(singular[kept])]


def _ranks(y: np.ndarray) -> np.ndarray:
    """By column. Ties share their mean rank."""
    pairs = zip(np.sort(y, axis=0).T, y.T, strict=True)
    sums = [order.searchsorted(column) + order.searchsorted(column, "right") for order, column in pairs]
    return (np.column_stack(sums) + 1) / 2


def _lloyd(y: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """scipy's kmeans2 warns of empty clusters, which are fine here, and warnings cannot be muted per thread."""
    z = vq(y, centres, check_finite=False)[0]
    for _ in range(12):
        members = z == np.arange(len(centres))[:, None]
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes > 0, members @ y / np.maximum(sizes, 1), centres)
        z, previous = vq(y, centres, check_finite=False)[0], z
        if np.array_equal(z, previous):
            break
    return z


def _spread_centres(y: np.ndarray, k: int, rng: np.random.Generator, given: np.ndarray) -> np.ndarray:
    """Greedy k-means++, after the given centres."""
    centres = list(given) or [y[rng.integers(len(y))]]
    nearest = cdist(centres, y, "sqeuclidean").min(axis=0) + 1e-300
    while len(centres) < k:
        candidates = y[rng.choice(len(y), 3, p=nearest / nearest.sum())]
        outcomes = np.minimum(nearest, cdist(candidates, y, "sqeuclidean") + 1e-300)
        best = outcomes.sum(axis=1).argmin()
        nearest = outcomes[best]
        centres.append(candidates[best])
    return np.array(centres)


def k_means(y: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    return _lloyd(y, _spread_centres(y, k, rng, y[:0]))


def _ward(y: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    sample = y[rng.permutation(len(y))[: max(_WARD_ROWS, k)]]
    groups = fcluster(linkage(sample, "ward"), k, "maxclust")  # cut_tree is many times slower
    _, first_rows, codes = np.unique(groups, return_index=True, return_inverse=True)
    return first_rows.argsort().argsort()[codes][vq(y, sample)[0]]


def _random_centres(y: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    return vq(y, y[rng.choice(len(y), k, replace=False)])[0]


def _prior_centres(problem: Problem) -> np.ndarray | None:
    """Where the priors or fixed values put the components, if they tell them apart."""
    design = problem.design
    fixed = unflatten(design, problem.initial)["coefficients"]
    rows = np.where(design.coefficients.free[:, None, None], design.coefficients.mean, fixed)
    centres = rows[0] + problem.law.drift_pull * rows[1]
    return centres if np.ptp(centres, axis=0).any() and problem.parts.warp.is_identity else None


def _agree_with_design(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Number the clusters to match the known labels, and else the prior's order of weights."""
    k, labelled = problem.design.k, problem.known >= 0
    sizes, concentration = np.bincount(z, minlength=k) / len(z), problem.design.weights.concentration[:k]
    agreement = 0.5 * np.outer(sizes, concentration / concentration.sum())
    np.add.at(agreement, (z[labelled], problem.known[labelled]), 1)
    z = linear_sum_assignment(agreement, maximize=True)[1][z]
    return np.where(labelled, problem.known, z)


def _candidates(problem: Problem, rng: np.random.Generator) -> Iterator[np.ndarray]:
    y, k, known = search_space(problem), problem.design.k, problem.known
    centres = _prior_centres(problem)
    if centres is not None:  # the likelihood cannot rank starts that differ only in their fit to the prior
        while True:
            yield np.where(known >= 0, known, vq(standardised(problem), centres)[0])
    views = _views(y)
    if (known >= 0).any():
        for view in views:
            given = np.array([view[known == j].mean(axis=0) for j in np.unique(known[known >= 0])])
            yield _agree_with_design(problem, vq(view, _spread_centres(view, k, rng, given))[0])
    scaled, white, between = views
    # Ranks resist heavy tails. Components that grow from one origin differ in direction.
    rays = y / np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-12)
    robust = _ranks(y) if problem.design.coefficients.free[0] else rays
    kinds = [(k_means, scaled), (k_means, white), (_ward, between), (k_means, robust), (k_means, between)]
    kinds += [(_random_centres, white), (k_means, scaled), (k_means, white), (_random_centres, scaled)]
    d = problem.design.d
    piled = np.hstack([problem.parts.recording.unscattered(y[:, :d]), y[:, d:]])
    if not np.array_equal(piled, y):  # a pile's scattered points would be cut into several groups
        kinds = [kind for pair in zip(cycle([(k_means, piled), (_ward, piled)]), kinds) for kind in pair]
    for method, view in cycle(kinds):
        yield _agree_with_design(problem, method(view, k, rng))


def starting_partitions(problem: Problem, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Up to `count` different partitions, each of shape (n,)."""
    if problem.design.k == 1:
        return [np.zeros(len(problem.y), int)]
    distinct: dict[bytes, np.ndarray] = {}
    for _, z in zip(range(2 * count), _candidates(problem, rng), strict=False):
        first_rows = np.full(problem.design.k, len(z))
        np.minimum.at(first_rows, z, np.arange(len(z)))
        distinct.setdefault(first_rows[z].tobytes(), z)
        if len(distinct) == count:
            break
    return list(distinct.values())


def numbered_for(problem: Problem, z: np.ndarray) -> np.ndarray:
    """A partition found elsewhere, numbered as the labels and priors ask. Noise, which is k, stays."""
    k, centres, clustered = problem.design.k, _prior_centres(problem), z < problem.design.k
    if centres is None or (problem.known >= 0).any():
        return np.where(clustered, _agree_with_design(problem, np.minimum(z, k - 1)), k)
    costs = np.zeros((k + 1, k))
    np.add.at(costs, z, cdist(standardised(problem), centres, "sqeuclidean"))
    return np.append(linear_sum_assignment(costs[:k])[1], k)[z]
