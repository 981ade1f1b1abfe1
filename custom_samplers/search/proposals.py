"""Which components to split or join, judged by cheap stand-ins on standardised rows.

Gains and losses are changes in the log-likelihood. They only rank the candidates: a pilot run has the last word.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_ROWS_TRIED = 240  # of each component
_FEWEST_ROWS = 6
_NEGLIGIBLE = 1e-5  # a row's chance of a component
TAIL = 10.0  # degrees of freedom of the stand-ins, so that a few far rows do not pass for a group
_MEANS_STEPS, _EM_STEPS = 4, 6


class Cut(NamedTuple):
    gain: float
    component: int
    rows: np.ndarray  # those that leave it
    overlap: float  # the rows expected on the wrong side, as a share of the smaller side


def moments(y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sizes, means and scatters of rows (..., m, d) under weights (..., m)."""
    sizes = weights.sum(axis=-1) + 1e-9
    means = np.vecmat(weights, y) / sizes[..., None]
    centred = y - means[..., None, :]
    return sizes, means, (centred * weights[..., None]).mT @ centred


def shrunk(scatter: np.ndarray, size: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """With as many imaginary rows of the typical covariance as it takes to make a few rows' matrix regular."""
    imaginary = scatter.shape[-1] + 2
    return (scatter + imaginary * typical) / (size + imaginary)[..., None, None]


def student_terms(y: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log-density, up to a constant, and its weight in the next EM step."""
    lower, d = np.linalg.cholesky(covariances), y.shape[-1]
    white = (y - means[..., None, :]) @ np.linalg.inv(lower).mT
    delta = np.einsum("...i,...i->...", white, white)
    half_log_det = np.log(np.einsum("...ii->...i", lower)).sum(axis=-1)
    return -0.5 * (TAIL + d) * np.log1p(delta / TAIL) - half_log_det[..., None], (TAIL + d) / (TAIL + delta)


class _StandIn:
    """Student t mixtures, fitted by a few EM steps to many sets of rows at once."""

    def __init__(self, y: np.ndarray, memberships: np.ndarray, typical: np.ndarray) -> None:
        """`y` is (..., 1, m, d) and `memberships` (..., components, m), with 0 for padding."""
        present, pulls = memberships.sum(axis=-2, keepdims=True), np.ones(1)
        for _ in range(_EM_STEPS):
            sizes = memberships.sum(axis=-1) + 1e-9
            _, self.means, scatters = moments(y, memberships * pulls)
            self.covariances = shrunk(scatters, sizes, typical)
            self.log_weights = np.log(sizes / sizes.sum(axis=-1, keepdims=True))
            terms, pulls = student_terms(y, self.means, self.covariances)
            terms += self.log_weights[..., None]
            top = terms.max(axis=-2, keepdims=True)
            memberships = np.exp(terms - top)
            totals = memberships.sum(axis=-2, keepdims=True)
            memberships *= present / totals
        self.log_likelihood = ((top + np.log(totals)) * present).sum(axis=(-2, -1))

    def second(self, y: np.ndarray, which: tuple[int, ...]) -> np.ndarray:
        """Each row's chance of the second component, in one of the mixtures."""
        terms = student_terms(y, self.means[which], self.covariances[which])[0]
        return special.softmax(terms + self.log_weights[which][:, None], axis=0)[1]


def _two_means(y: np.ndarray, present: np.ndarray, side: np.ndarray) -> np.ndarray:
    for _ in range(_MEANS_STEPS):
        first, second = (
            np.vecmat(part, y) / (part.sum(axis=-1, keepdims=True) + 1e-9)
            for part in (present * ~side, present * side)
        )
        side = np.matvec(y - (first + second)[..., None, :] / 2, second - first) > 0
    return side


def _first_cuts(y: np.ndarray, present: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """(k, starts, m): across the longest axis, and across the whitened axes of least and most kurtosis.

    Two equal groups make a direction flat-topped, and a small one to the side gives it a long tail.
    """
    centred = y - moments(y, present)[1][:, None]
    sizes, axes = np.linalg.eigh(covariances)
    white = centred @ (axes / np.sqrt(sizes)[:, None])
    radii = np.einsum("kmi,kmi->km", white, white)
    by_kurtosis = np.linalg.eigh(moments(white, present * radii)[2])[1]
    flat, peaked = np.matvec(white, by_kurtosis[..., 0]), np.matvec(white, by_kurtosis[..., -1])
    peaked *= np.sign((present * peaked**3).sum(axis=1, keepdims=True))
    cuts = (
        _two_means(centred, present, white[..., -1] > 0),
        _two_means(white, present, flat > 0),
        peaked > 1.5,
    )
    return np.stack(cuts, axis=1)


def rank_cuts(y: np.ndarray, z: np.ndarray, k: int, rng: np.random.Generator) -> list[Cut]:
    """Each component's best cut in two, the most promising first."""
    members = {j: rows for j in range(k) if (rows := np.flatnonzero(z == j)).size >= _FEWEST_ROWS}
    if not members:
        return []
    most = min(max(_ROWS_TRIED, 12 * y.shape[1], 4 * _ROWS_TRIED // k), max(map(len, members.values())))
    tried, present = np.zeros((len(members), most, y.shape[1])), np.zeros((len(members), most))
    for place, rows in enumerate(members.values()):
        chosen = rng.permutation(rows)[:most]
        tried[place, : chosen.size], present[place, : chosen.size] = y[chosen], 1.0
    sizes, _, scatters = moments(tried, present)
    pooled = scatters.sum(axis=0) / sizes.sum() + 1e-8 * np.eye(y.shape[1])
    own = shrunk(scatters, sizes, 0.1 * pooled)
    sides = _first_cuts(tried, present, own)
    whole = _StandIn(tried[:, None], present[:, None], 0.5 * own[:, None])
    halves = _StandIn(
        tried[:, None, None],
        np.stack([~sides, sides], axis=2) * present[:, None, None],
        0.5 * own[:, None, None],
    )
    gains, cuts = halves.log_likelihood - whole.log_likelihood[:, None], []
    for place, (j, rows) in enumerate(members.items()):
        start = int(gains[place].argmax())
        chances = halves.second(y[rows], (place, start))
        leaving = chances > 0.5
        if smaller := min(leaving.sum(), rows.size - leaving.sum()):
            overlap = np.minimum(chances, 1 - chances).sum() / smaller
            cuts.append(Cut(gains[place, start] * rows.size / sizes[place], j, rows[leaving], overlap))
    return sorted(cuts, key=lambda cut: -cut.gain)


def _entropy(chances: np.ndarray) -> float:
    return -float(chances @ np.log(chances + 1e-300))  # scipy's entr takes several times as long


def join_losses(y: np.ndarray, probabilities: np.ndarray, fixed: int = 0, crisp: bool = False) -> np.ndarray:
    """(k, k): what is lost if two components become one normal.

    It is infinite on the diagonal, for far pairs, and among the first `fixed` components. With `crisp` it
    is the loss in classification likelihood, by which components that share many rows are worth little.
    """
    k, d = probabilities.shape[1], y.shape[1]
    chances = np.ascontiguousarray(probabilities.T)
    own = [np.flatnonzero(each > _NEGLIGIBLE) for each in chances]
    parts = (moments(y[rows], each[rows]) for rows, each in zip(own, chances, strict=True))
    sizes, means, scatters = map(np.array, zip(*parts, strict=True))
    typical = 0.1 * scatters.sum(axis=0) / sizes.sum() + 1e-8 * np.eye(d)

    def fit(size: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        return size * (np.log(size) - 0.5 * np.linalg.slogdet(shrunk(scatter, size, typical))[1])

    shared = probabilities.T @ probabilities
    barred = np.eye(k, dtype=bool)
    barred[:fixed, :fixed] = True
    shared[barred] = -1.0
    partners = np.argsort(-shared, axis=1)[:, : min(3, k - 1)]
    a, b = np.repeat(np.arange(k), partners.shape[1]), partners.ravel()
    size, gap = sizes[a] + sizes[b], means[a] - means[b]
    between = (sizes[a] * sizes[b] / size)[:, None, None] * gap[:, :, None] * gap[:, None, :]
    alone = fit(sizes, scatters)
    loss = alone[a] + alone[b] - fit(size, scatters[a] + scatters[b] + between)
    for pair in range(0 if crisp else a.size):
        first, second = chances[a[pair], own[a[pair]]], chances[b[pair], own[a[pair]]]
        loss[pair] += _entropy(first) + _entropy(second) - _entropy(first + second)
    losses = np.full((k, k), np.inf)
    losses[a, b] = losses[b, a] = loss
    return np.where(barred, np.inf, losses)


def pair_off(
    probabilities: np.ndarray, losses: np.ndarray, fixed: int, fewest: int, most: int, bearable: float
) -> tuple[np.ndarray, np.ndarray]:
    """Join the `fewest` cheapest pairs, and up to `most` that lose less than `bearable`; no component twice.

    Returns the components that stay, and each row's among them. The first `fixed` always stay.
    """
    k, losses = len(losses), losses.copy()
    claims, heirs = probabilities[:, :k].sum(axis=0), np.arange(k + 1)
    claims[:fixed] = np.inf
    for joined in range(most):
        if joined >= fewest and not losses.min() < bearable:
            break
        pair = list(np.unravel_index(losses.argmin(), losses.shape))
        lesser, greater = sorted(pair, key=lambda j: claims[j])
        heirs[lesser] = greater
        losses[pair] = losses[:, pair] = np.inf
    kept, codes = np.unique(heirs, return_inverse=True)
    return kept[:-1], codes[probabilities.argmax(axis=1)]
