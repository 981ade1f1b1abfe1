"""A component's region of highest probability, at the posterior mean."""

from numbers import Real

import numpy as np

from mixzoo.models.family import Component
from mixzoo.models.simulation import squared_distances
from mixzoo.results.posterior import Posterior

_MOST_SIMULATED, _FEWEST_SIMULATED = 20_000, 1000  # rows, for each pattern of missing cells
_ALL_SIMULATED, _MOST_CELLS = 400_000, 4_000_000


def _patterns(x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set of observed columns, with the rows that have it. Rows with nothing observed are left out."""
    seen = ~np.isnan(x)
    if seen.all():
        return [(np.ones(x.shape[1], bool), np.arange(len(x)))]
    starts = np.r_[True, (seen[1:] != seen[:-1]).any(axis=1)]  # of runs, which are far fewer to sort
    masks, codes = np.unique(seen[starts], axis=0, return_inverse=True)
    codes = codes.ravel()[starts.cumsum() - 1]
    rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return [(mask, own) for mask, own in zip(masks, rows, strict=True) if mask.any()]


def _beyond_ellipsoid(posterior: Posterior, j: int, x: np.ndarray, level: float) -> np.ndarray:
    spec, components = posterior.spec, posterior.components(posterior.point)
    assert spec.family.radial_quantile
    if components.warp is not None:
        x = spec.parts.warp.apply(x, components.warp[j])
    found, residuals = np.full(len(x), -1.0), x - components.location[j]
    for seen, rows in _patterns(x):
        edge = spec.family.radial_quantile(level, seen.sum(), components.shape[j])
        found[rows] = squared_distances(components.Sigma[j], residuals[np.ix_(rows, seen)], seen) - edge
    return found


def _below_density(posterior: Posterior, j: int, x: np.ndarray, level: float) -> np.ndarray:
    """The edge is the quantile of the log-density among rows simulated from the component."""

    def log_density(rows: np.ndarray) -> np.ndarray:
        return posterior.evaluate(rows, posterior.point[None], np.full(len(rows), j, np.int32)).log_mean

    patterns, found, densities = _patterns(x), np.full(len(x), -1.0), log_density(x)
    count = np.clip(
        min(_ALL_SIMULATED // max(len(patterns), 1), _MOST_CELLS // x.shape[1]),
        _FEWEST_SIMULATED,
        _MOST_SIMULATED,
    )
    simulated = posterior.simulate(posterior.point, np.random.default_rng(0), np.full(count, j))
    for seen, rows in patterns:
        found[rows] = np.quantile(log_density(np.where(seen, simulated, np.nan)), 1 - level) - densities[rows]
    return found


def excess(posterior: Posterior, j: int, x: np.ndarray, level: float) -> np.ndarray:
    """(n,) negative inside component j's region, and zero on its edge. Missing cells are integrated out."""
    measure = _beyond_ellipsoid if posterior.spec.family.radial_quantile else _below_density
    with np.errstate(invalid="ignore", over="ignore"):  # where a transform is undefined
        return measure(posterior, j, x, level)


def check_level(level: object) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be a probability between 0 and 1, such as 0.9; got {level!r}.")
    return float(level)


def find_outliers(posterior: Posterior, labels: np.ndarray, level: float) -> np.ndarray:
    level = check_level(level)
    outside, x, intervals = labels < 0, posterior.spec.table.values, posterior.spec.intervals
    posterior.spec.table.require_measurements("Finding outliers")
    x = posterior.without_effects(x, z=np.maximum(labels, 0))
    if intervals is not None:  # a censored value does not say how far out it lies
        x = np.where(intervals.open, np.nan, x)
    components = posterior.components(posterior.point)
    for j in np.unique(labels[~outside]):
        own = labels == j
        component = Component(*(None if part is None else part[j] for part in components))
        rows = posterior.spec.parts.recording.comparable(x[own], own, component)
        outside[own] = ~(excess(posterior, j, rows, level) <= 0)
    return outside
