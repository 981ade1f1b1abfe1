"""In one column: the values at which one cluster gives way to the next."""

import numpy as np

from mixzoo.results.posterior import Posterior

_POINTS = 257  # from one centre to the next


def _crossing(grid: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """Where the log odds pass zero. If they do so often, where that misplaces the least of the grid."""
    odds = np.log(np.maximum(high, 1e-300)) - np.log(np.maximum(low, 1e-300))
    after = int(np.cumsum(np.sign(odds)).argmin())
    if after == grid.size - 1 or odds[after] > 0 or odds[after + 1] <= odds[after]:
        return np.nan
    return float(np.interp(0, odds[after : after + 2], grid[after : after + 2]))


def cut_off_draws(
    posterior: Posterior, flats: np.ndarray, clusters: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """(draws, k): the value between each cluster's centre and the next above at which the two are equally likely.

    `clusters` has that of each component in each draw. It is NaN for the highest, and where there is no such value.
    """
    order, k = np.argsort(centres), centres.size
    found = np.full((len(flats), k), np.nan)
    grids = np.linspace(centres[order[:-1]], centres[order[1:]], _POINTS, axis=1)
    for flat, own, row in zip(flats, clusters, found, strict=True):
        chances = posterior.evaluate(grids.reshape(-1, 1), flat[None]).probabilities[:, : own.size]
        pooled = (chances @ np.eye(k)[own]).reshape(k - 1, _POINTS, k)
        for grid, each, low, high in zip(grids, pooled, order, order[1:], strict=False):
            row[low] = _crossing(grid, each[:, low], each[:, high])
    return found
