"""What the rows of a new batch or sample say of its distortion and its shares, with the components held."""

from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from mixzoo.custom_samplers.moves.sample_weights import FLOOR
from mixzoo.custom_samplers.parts.batches import estimate_distortion
from mixzoo.models.lowering import lower_without_rows, with_rows
from mixzoo.models.parts.batches import Batches, matching_distortion
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.row_data import RowData
from mixzoo.models.row_reading import ReadRows
from mixzoo.results.posterior import Posterior

INTERVAL = (0.05, 0.95)
_BATCH_ROWS, _TARGET_ROWS = 3000, 20_000  # that place a new batch, and that stand for the fitted ones
_MOST_STEPS, _SETTLED = 500, 1e-6


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: -(-rows.size // most)]


def with_new_batches(posterior: Posterior, rows: ReadRows) -> ReadRows:
    """With the distortion of each batch that the fit lacks. Under one draw, since components may trade places."""
    spec, batches, fitted = posterior.spec, rows.by_row.get(Batches), posterior.spec.by_row.get(Batches)
    if batches is None or fitted is None or (known := len(fitted.names)) == len(batches.names):
        return rows
    some, none = _evenly(np.arange(spec.n), _TARGET_ROWS), np.zeros(2 * spec.d)
    target = spec.frame.standardise(posterior.without_effects(spec.table.values[some], some))
    empty, found = lower_without_rows(spec), []
    for b in range(known, len(batches.names)):
        own = _evenly(np.flatnonzero(batches.codes == b), _BATCH_ROWS)
        alone = replace(batches, codes=np.full(own.size, known), given=(tuple(none),))
        by_row = RowData(*rows.by_row.without(Samples).take(own), alone)
        problem = with_rows(spec, empty, rows.table.values[own], by_row=by_row)
        starts = [matching_distortion(problem.y, target), none]
        found.append(estimate_distortion(problem, posterior.thinned[-1], starts))
    return rows._replace(by_row=RowData(*rows.by_row, batches.with_distortions(np.array(found))))


class SampleShares:
    """Of one sample, from its rows' probabilities under the `overall` shares; noise, if any, is the last column.

    The prior is worth one row, so that a sample unlike all the fitted ones shows as it is.
    The estimate is the mode of the shares' logarithms, by EM.
    """

    def __init__(self, probabilities: np.ndarray, overall: np.ndarray) -> None:
        k, self.prior, self.shares = overall.size, overall + FLOOR, overall
        self._fits, self._noise = probabilities[:, :k] / overall, probabilities[:, k:].sum(axis=1)
        for _ in range(_MOST_STEPS):
            before = self.shares
            self.counts = before * (1 / (self._fits @ before + self._noise) @ self._fits)
            self.shares = (self.counts + self.prior) / (self.counts + self.prior).sum()
            if np.abs(self.shares - before).max() < _SETTLED:
                break

    @property
    def variances(self) -> np.ndarray:
        """Of the shares, from the curvature at the mode, which doubtful labels lessen."""
        shares, chances = self.shares, self._fits * self.shares
        chances /= (chances.sum(axis=1) + self._noise)[:, None]
        chances /= np.sqrt(np.maximum(chances.sum(axis=1, keepdims=True), 1e-300))
        slopes = np.diag(shares) - np.outer(shares, shares)  # of the shares in their logarithms
        curvature = (self.counts + self.prior).sum() * slopes - np.diag(self.counts) + chances.T @ chances
        variances = np.diag(slopes @ np.linalg.pinv(curvature, 1e-12, hermitian=True) @ slopes)
        return np.minimum(variances, shares * (1 - shares) / 2)

    @property
    def interval(self) -> np.ndarray:
        """(2, k) of the beta distributions with these means and variances."""
        if self.shares.size == 1:
            return np.ones((2, 1))
        rows = self.shares * (1 - self.shares) / self.variances
        return betaincinv(rows * self.shares, rows * (1 - self.shares), np.array(INTERVAL)[:, None])
