"""All that a model takes from its data by way of units: the standardisation, and the noise's box."""

import math
from dataclasses import dataclass

import numpy as np

_WILD = 10.0  # central 80% ranges from the median


def tame_limits(column: np.ndarray) -> tuple[float, float]:
    """Beyond these a value is too wild to set the column's scale."""
    low, middle, high = np.nanquantile(column, [0.1, 0.5, 0.9], method="nearest")
    return (
        (middle - _WILD * (high - low), middle + _WILD * (high - low))
        if high > low
        else (-math.inf, math.inf)
    )


def extreme_cells(column: np.ndarray) -> np.ndarray:
    """The rows whose value is far past even those limits, if they are few enough to be mistakes."""
    low, high = tame_limits(column)
    rows = np.flatnonzero((column < low - 4 * (high - low)) | (column > high + 4 * (high - low)))
    return rows if rows.size <= max(1, column.size // 100) else rows[:0]


def without_extremes(values: np.ndarray) -> np.ndarray:
    """With each extreme cell pulled in to its column's limit, where it is an ordinary outlier."""
    tamed = values
    for place, column in enumerate(values.T):
        if (rows := extreme_cells(column)).size:
            tamed = tamed.copy()
            tamed[rows, place] = np.clip(column[rows], *tame_limits(column))
    return tamed


def tame_deviations(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation with wild values pulled in, or 1 if it has none."""
    return np.array([np.nanstd(np.clip(column, *tame_limits(column))) or 1.0 for column in values.T])


def robust_moments(column: np.ndarray) -> tuple[float, float]:
    """Mean and standard deviation, with wild values pulled in first."""
    tamed = np.clip(column[~np.isnan(column)], *tame_limits(column))
    return float(tamed.mean()), float(tamed.std())


@dataclass(frozen=True, eq=False)
class Frame:
    """The kernels see (x - centre) / scale. Arrays have one entry per column."""

    centre: np.ndarray
    scale: np.ndarray
    spread: np.ndarray  # differs from `scale` where the structure needs one scale for all columns
    origin: np.ndarray  # the location, for a family that has none to estimate
    low: np.ndarray
    high: np.ndarray

    @property
    def moves(self) -> bool:
        """Whether the standardisation follows the warp's parameter."""
        return False

    @property
    def narrowest(self) -> float:
        """The least standard deviation of a standardised column."""
        return float(np.min(self.spread / self.scale))

    @property
    def given_units(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of users' priors, which never move."""
        return self.units(np.ones(()))

    def standardise(self, x: np.ndarray) -> np.ndarray:
        y = x - self.centre
        y /= self.scale
        return y

    def log_jacobian(self, x: np.ndarray) -> np.ndarray:
        """(n,) from the kernels' densities to the data's."""
        return -np.log(self.scale).sum() + np.einsum("nd,d->n", np.isnan(x), np.log(self.scale))

    def noise_log_density(self, x: np.ndarray) -> np.ndarray:
        """(n,) of the observed cells, as if the box had no edge."""
        return -np.einsum("nd,d->n", ~np.isnan(x), np.log(self.high - self.low))

    def in_box(self, x: np.ndarray) -> np.ndarray:
        return ~((x < self.low) | (x > self.high)).any(axis=1)

    def units(self, warp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(shift, stretch) from the kernels' parameters to the model's; they broadcast against warp[..., None]."""
        return self.centre, self.scale


def equalise(scale: np.ndarray, common: bool) -> np.ndarray:
    return np.full_like(scale, np.exp(np.log(scale).mean())) if common else scale


def measure_frame(observed: np.ndarray, original: np.ndarray, common: bool) -> Frame:
    centre, spread = np.array([robust_moments(column) for column in observed.T]).reshape(-1, 2).T
    spread = np.where(spread > 0, spread, np.maximum(1e-3 * np.abs(centre), 1e-3))  # a single row
    low = np.fmin(np.nanmin(observed, axis=0), np.nanmin(original, axis=0))
    high = np.fmax(np.nanmax(observed, axis=0), np.nanmax(original, axis=0))
    mean = np.array([robust_moments(column)[0] for column in original.T])
    return Frame(
        centre=centre,
        scale=equalise(spread, common),
        spread=spread,
        origin=mean,
        low=low,
        high=np.where(high > low, high, low + spread),
    )
