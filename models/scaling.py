"""All that a model takes from its data: standardisation, the noise's box and the origin."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.moves.box_cox import standardisations
from mixzoo.custom_samplers.state import BoxCox
from mixzoo.models.simulation import box_cox

_WILD = 10.0  # central 80% ranges from the median
_ANCHORS = 32


def tame_limits(column: np.ndarray) -> tuple[float, float]:
    """Beyond these a value is too wild to set the column's scale."""
    low, middle, high = np.nanquantile(column, [0.1, 0.5, 0.9], method="nearest")
    return (
        (middle - _WILD * (high - low), middle + _WILD * (high - low))
        if high > low
        else (-math.inf, math.inf)
    )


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
    origin: np.ndarray
    low: np.ndarray
    high: np.ndarray
    zero: np.ndarray  # what stands in for an exact 0 before a Box-Cox transform
    anchors: np.ndarray  # (d, points) scaled quantiles, or (d, 0) without a transform
    common: bool = False
    frozen_at: float = math.nan

    @property
    def transforms(self) -> bool:
        return self.anchors.size > 0

    @property
    def moves(self) -> bool:
        """Whether the standardisation follows the Box-Cox power."""
        return self.transforms and math.isnan(self.frozen_at)

    @property
    def recipe(self) -> BoxCox:
        return BoxCox(anchors=self.anchors, common=self.common, frozen_at=self.frozen_at)

    def standardise(self, x: np.ndarray) -> np.ndarray:
        if self.transforms:
            x = np.where(x == 0, self.zero, x)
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

    def scaled_units(self, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., d) each: how the kernels standardise the transformed, scaled columns at powers `lam`."""
        shift, spread = standardisations(self.recipe, np.array(lam, float).ravel())
        return shift.reshape(*np.shape(lam), -1), spread.reshape(*np.shape(lam), -1)

    def units(self, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(shift, stretch) from the kernels' parameters to the model's; they broadcast against lam[..., None]."""
        if not self.transforms:
            return self.centre, self.scale
        shift, spread = self.scaled_units(lam)
        growth = self.scale ** lam[..., None]
        return growth * shift + box_cox(self.scale, lam[..., None]), growth * spread


def _read_origin(origin: Any, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    if isinstance(origin, str) and origin == "mean":
        return centre
    try:
        point = np.broadcast_to(np.asarray(origin, float), centre.shape).copy()
        if not np.isfinite(point).all():
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f'origin must be "mean", a number, or {centre.size} numbers; got {origin!r}.'
        ) from None
    if (np.abs(point - centre) > 1e5 * spread).any():
        raise ValueError(
            'origin is over 100,000 standard deviations from the data, where rounding errors rule. Use "mean".'
        )
    return point


def _equalise(scale: np.ndarray, common: bool) -> np.ndarray:
    return np.full_like(scale, np.exp(np.log(scale).mean())) if common else scale


def measure_frame(observed: np.ndarray, original: np.ndarray, origin: Any, common: bool) -> Frame:
    centre, spread = np.array([robust_moments(column) for column in observed.T]).T
    spread = np.where(spread > 0, spread, np.maximum(1e-3 * np.abs(centre), 1e-3))  # a single row
    low = np.fmin(np.nanmin(observed, axis=0), np.nanmin(original, axis=0))
    high = np.fmax(np.nanmax(observed, axis=0), np.nanmax(original, axis=0))
    mean = np.array([robust_moments(column)[0] for column in original.T])
    return Frame(
        centre=centre,
        scale=_equalise(spread, common),
        spread=spread,
        origin=_read_origin(origin, mean, spread),
        low=low,
        high=np.where(high > low, high, low + spread),
        zero=np.zeros(centre.size),
        anchors=np.zeros((centre.size, 0)),
        common=common,
    )


def with_transform(frame: Frame, observed: np.ndarray, zero: np.ndarray, frozen_at: float) -> Frame:
    """The frame for a Box-Cox transform, which allows scaling before it but never centring."""
    size = np.exp(np.nanmean(np.log(np.abs(observed)), axis=0))
    scale = _equalise(size, frame.common) if math.isnan(frozen_at) else np.ones(size.size)
    levels = (np.arange(_ANCHORS) + 0.5) / _ANCHORS
    anchors = np.array(
        [np.nanquantile(np.clip(x, *tame_limits(x)), levels, method="nearest") for x in observed.T]
    )
    flat = np.ptp(anchors, axis=1) == 0
    anchors[flat] *= 1 + 1e-3 * levels
    return replace(
        frame, centre=0 * scale, scale=scale, zero=zero, anchors=anchors / scale[:, None], frozen_at=frozen_at
    )
