"""Covariance matrices that are too large to write out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular


@dataclass(frozen=True)
class LowRank:
    """loadings loadings' + diag(variances), with any leading axes."""

    variances: np.ndarray  # (..., d)
    loadings: np.ndarray  # (..., d, q)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.variances.shape, self.variances.shape[-1]

    def __getitem__(self, leading: Any) -> "LowRank":
        return LowRank(self.variances[leading], self.loadings[leading])

    def stretched(self, units: np.ndarray) -> "LowRank":
        return LowRank(self.variances * units**2, self.loadings * units[..., None])

    def matrix(self) -> np.ndarray:
        matrix, diagonal = self.loadings @ self.loadings.mT, np.arange(self.shape[-1])
        matrix[..., diagonal, diagonal] += self.variances
        return matrix

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        """(*size, d) normal rows of one such matrix."""
        scores = rng.normal(size=(*size, self.loadings.shape[-1]))
        return scores @ self.loadings.T + np.sqrt(self.variances) * rng.normal(size=(*size, self.shape[-1]))

    def distances(self, residuals: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The squared Mahalanobis distances of rows that have only the `seen` columns, under one such matrix."""
        deviations = np.sqrt(self.variances[seen])
        white, loadings = residuals / deviations, self.loadings[seen] / deviations[:, None]
        lower = np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ loadings)
        explained = solve_triangular(lower, (white @ loadings).T, lower=True, check_finite=False)
        return (white**2).sum(axis=1) - (explained**2).sum(axis=0)
