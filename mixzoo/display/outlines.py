"""The edge of a component's region of highest probability, as seen on one or two axes."""

from typing import NamedTuple

import numpy as np

from mixzoo.display.clouds import simulate_in_view, skips_columns
from mixzoo.display.framing import View
from mixzoo.models.principal import WIDE
from mixzoo.results.posterior import Posterior
from mixzoo.results.regions import excess

_CELLS = {1: 400, 2: 64}  # along each axis, by the number of axes
_DRAWS_TO_PLACE, _DRAWS_TO_ESTIMATE = 2000, 30_000
_MOST_CELLS = 20_000_000  # of simulated rows
_CORE = 0.8  # the share of a cloud that sets its axes and its standard deviations
_BANDWIDTH, _EVEN = 0.25, 2.0  # in those: of the smoothing, and the reach within which cells are nearly equal


class Outline(NamedTuple):
    points: np.ndarray  # (cells, 1) or (cells, cells, 2)
    excess: np.ndarray  # by level, at each point: negative inside the region, and zero on its edge


class _Grid:
    """Cells laid along a cloud's own axes, so that a thin slanted component is resolved too.

    They widen away from its middle, so that heavy tails leave cells for the core.
    """

    def __init__(self, cloud: np.ndarray, level: float) -> None:
        self.axes = cloud.shape[1]
        self.cells, self.centre = _CELLS[self.axes], np.median(cloud, axis=0)
        offsets = cloud - self.centre
        scale = np.maximum(np.quantile(np.abs(offsets), 0.7, axis=0), 1e-150)
        distances = np.abs(offsets / scale).max(axis=1)
        core = (offsets / scale)[distances <= np.quantile(distances, _CORE)]
        self.root = np.linalg.cholesky(core.T @ core / len(core) + 1e-12 * np.eye(self.axes)).T * scale
        tail = (1 - level) / 10
        low, high = np.quantile(self._compressed(cloud), [tail, 1 - tail], axis=0)
        span = np.maximum(high - low, 1e-6)
        self.low, self.step = low - 0.2 * span, 1.4 * span / (self.cells - 1)

    def _compressed(self, cloud: np.ndarray) -> np.ndarray:
        return _EVEN * np.arcsinh((cloud - self.centre) @ np.linalg.inv(self.root) / _EVEN)

    @property
    def _nodes(self) -> np.ndarray:
        return (self.low + np.moveaxis(np.indices([self.cells] * self.axes), 0, -1) * self.step) / _EVEN

    @property
    def points(self) -> np.ndarray:
        return self.centre + _EVEN * np.sinh(self._nodes) @ self.root

    def estimate_excess(self, cloud: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """A level is the smoothed density's own quantile, so smoothing does not change what is enclosed."""
        from scipy.ndimage import gaussian_filter, map_coordinates

        places = (self._compressed(cloud) - self.low) / self.step
        counts = np.histogramdd(places, self.cells, [(-0.5, self.cells - 0.5)] * self.axes)[0]
        density = gaussian_filter(counts, np.maximum(_BANDWIDTH / self.step, 0.7), mode="constant")
        density /= np.cosh(self._nodes).prod(axis=-1)
        density = np.pad(density[(slice(1, -1),) * self.axes], 1)  # so that every contour closes
        return np.subtract.outer(
            np.quantile(map_coordinates(density, places.T, order=1), 1 - levels), density
        )


def has_exact_marginal(posterior: Posterior, columns: int) -> bool:
    """On wide data it is not worth having, since each point of a grid is a whole row."""
    spec = posterior.spec
    return spec.d <= WIDE and (spec.family.has_marginals or columns == spec.d)


def partial_rows(d: int, columns: list[int], values: np.ndarray) -> np.ndarray:
    """Rows that are missing all but `columns`, so that evaluating them integrates the rest out."""
    rows = np.full((values.size // len(columns), d), np.nan)
    rows[:, columns] = values.reshape(-1, len(columns))
    return rows


def _exact_outlines(
    posterior: Posterior, j: int, view: View, panels: list[list[int]], levels: np.ndarray
) -> list[Outline]:
    """Under a warp the grid is laid on the warped scale, where the region is plain."""
    spec, (parameters, unit) = posterior.spec, posterior._accurate_components(posterior.point)
    cloud = posterior.simulate(posterior.point, np.random.default_rng(0), np.full(_DRAWS_TO_PLACE, j))
    if parameters.warp is not None:
        cloud = spec.parts.warp.apply(cloud, parameters.warp[j])
    cloud, points, rows = cloud[np.isfinite(cloud).all(axis=1)], [], []
    for panel in panels:
        columns = [view.columns[axis] for axis in panel]
        places = _Grid(cloud[:, columns], levels.max()).points
        if parameters.warp is not None:
            places = (
                spec.family.warp.inverse(places, parameters.warp[j]) * np.broadcast_to(unit, spec.d)[columns]
            )
        points.append(places)
        rows.append(partial_rows(spec.d, columns, places))
    values = np.array([excess(posterior, j, np.vstack(rows), level) for level in levels])
    # Where a transform is undefined there is no probability, so those points are outside.
    values = np.nan_to_num(values, nan=1e9, posinf=1e9, neginf=-1e9)
    return [
        Outline(places, value.reshape(-1, *places.shape[:-1]))
        for places, value in zip(points, np.split(values, len(panels), axis=1), strict=True)
    ]


def _cloud(posterior: Posterior, members: np.ndarray, view: View) -> np.ndarray:
    weights = posterior.values_of("weights").mean(axis=(0, 1))[members]
    z = members.repeat(np.ceil(weights / weights.sum() * _DRAWS_TO_ESTIMATE).astype(int))
    if not skips_columns(posterior, view):
        z = z[:: 1 + z.size * posterior.spec.d // _MOST_CELLS]
    return simulate_in_view(posterior, posterior.point, view, z, np.random.default_rng(0))


def find_outlines(
    posterior: Posterior, members: np.ndarray, view: View, panels: list[list[int]], levels: np.ndarray
) -> list[Outline]:
    """The outline of these components together, in each panel; a panel lists one or two of the view's axes."""
    if members.size == 1 and view.loadings is None and has_exact_marginal(posterior, len(panels[0])):
        return _exact_outlines(posterior, int(members[0]), view, panels, levels)
    cloud = _cloud(posterior, members, view)
    clouds = [cloud[np.isfinite(cloud).all(axis=1)][:, panel] for panel in panels]
    grids = [_Grid(each, levels.max()) for each in clouds]
    return [
        Outline(grid.points, grid.estimate_excess(each, levels))
        for grid, each in zip(grids, clouds, strict=True)
    ]
