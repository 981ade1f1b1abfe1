"""A normal's missing cells, given each row's others. Rows may differ in which cells they lack."""

import numpy as np

from mixzoo.models.low_rank import LowRank

_NUMBERS_AT_ONCE = 2**22


def _given_matrix(Sigma: np.ndarray, residuals: np.ndarray, missing: np.ndarray) -> np.ndarray:
    units = np.sqrt(np.diag(Sigma))
    precision, found = np.linalg.inv(Sigma / np.outer(units, units)), np.zeros((2, *residuals.shape))
    pulls, sizes = residuals / units @ precision, missing.sum(axis=1)
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, 1 + alike.size * size**2 // _NUMBERS_AT_ONCE):
            places = missing[rows].nonzero()[1].reshape(-1, size)
            covariances = np.linalg.inv(precision[places[:, :, None], places[:, None, :]])
            found[0, rows[:, None], places] = -np.matvec(covariances, pulls[rows[:, None], places])
            found[1, rows[:, None], places] = np.einsum("nii->ni", covariances)
    return found * np.stack([units, units**2])[:, None]


def _given_factors(Sigma: LowRank, residuals: np.ndarray, missing: np.ndarray) -> np.ndarray:
    loadings, found = Sigma.loadings, np.zeros((2, *residuals.shape))
    pulls, count = loadings / Sigma.variances[:, None], len(residuals)
    for rows in np.array_split(np.arange(count), 1 + count * loadings.size // _NUMBERS_AT_ONCE):
        of_scores = np.linalg.inv(np.eye(loadings.shape[1]) + (pulls.T * ~missing[rows, None]) @ loadings)
        found[0, rows] = np.matvec(of_scores, residuals[rows] @ pulls) @ loadings.T
        found[1, rows] = np.vecdot(loadings @ of_scores, loadings) + Sigma.variances
    return found


def condition(Sigma: np.ndarray | LowRank, residuals: np.ndarray) -> np.ndarray:
    """(2, n, d) means and variances where the residuals are NaN, under N(0, Sigma). Other cells mean nothing."""
    missing = np.isnan(residuals)
    residuals = np.where(missing, 0.0, residuals)
    if isinstance(Sigma, LowRank):
        return _given_factors(Sigma, residuals, missing)
    return _given_matrix(Sigma, residuals, missing)
