"""The edge of a component's region of highest probability, as seen on one or two axes."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from mixzoo.display.framing import View
from mixzoo.models.principal import WIDE
from mixzoo.results.posterior import Posterior
from mixzoo.results.regions import excess

_CELLS = {1: 400, 2: 64}  # along each axis, by the number of axes
_DRAWS_TO_PLACE, _DRAWS_TO_ESTIMATE = 2000, 30_000
_MOST_CELLS, _CELLS_AT_ONCE = 20_000_000, 4_000_000  # of simulated rows
_BANDWIDTH = 0.27  # in standard deviations


class Outline(NamedTuple):
    points: np.ndarray  # (cells, 1) or (cells, cells, 2)
    excess: np.ndarray  # at each point: negative inside the region, and zero on its edge


class _Grid:
    """Cells laid along a cloud's own axes, so that a thin slanted component is resolved too."""

    def __init__(self, cloud: np.ndarray, level: float) -> None:
        self.axes = cloud.shape[1]
        self.cells, self.centre = _CELLS[self.axes], np.median(cloud, axis=0)
        offsets = cloud - self.centre
        scale = np.maximum(np.quantile(np.abs(offsets), 0.7, axis=0), 1e-150)
        distances = np.abs(offsets / scale).max(axis=1)
        core = (offsets / scale)[distances <= np.quantile(distances, 0.95)]
        self.root = np.linalg.cholesky(core.T @ core / len(core) + 1e-12 * np.eye(self.axes)).T * scale
        tail = (1 - level) / 10
        low, high = np.quantile(offsets @ np.linalg.inv(self.root), [tail, 1 - tail], axis=0)
        span = np.maximum(high - low, 1e-6)
        self.low, self.step = low - 0.25 * span, 1.5 * span / (self.cells - 1)

    @property
    def points(self) -> np.ndarray:
        places = np.moveaxis(np.indices([self.cells] * self.axes), 0, -1)
        return self.centre + (self.low + places * self.step) @ self.root

    def estimate_excess(self, cloud: np.ndarray, level: float) -> np.ndarray:
        """The level is the smoothed density's own quantile, so smoothing does not change what is enclosed."""
        places = ((cloud - self.centre) @ np.linalg.inv(self.root) - self.low) / self.step
        counts = np.histogramdd(places, self.cells, [(-0.5, self.cells - 0.5)] * self.axes)[0]
        density = gaussian_filter(counts, np.maximum(_BANDWIDTH / self.step, 0.7), mode="constant")
        return np.quantile(map_coordinates(density, places.T, order=1), 1 - level) - density


def has_exact_marginal(posterior: Posterior, columns: int) -> bool:
    return posterior.spec.family.has_marginals or columns == posterior.spec.d


def partial_rows(d: int, columns: list[int], values: np.ndarray) -> np.ndarray:
    """Rows that are missing all but `columns`, so that evaluating them integrates the rest out."""
    rows = np.full((values.size // len(columns), d), np.nan)
    rows[:, columns] = values.reshape(-1, len(columns))
    return rows


def find_outlines(
    posterior: Posterior, members: np.ndarray, view: View, panels: list[list[int]], level: float
) -> list[Outline]:
    """The outline of these components together, in each panel; a panel lists one or two of the view's axes."""
    exact = members.size == 1 and view.loadings is None and has_exact_marginal(posterior, len(panels[0]))
    exact &= posterior.spec.d <= WIDE  # each cell of the grid would be a whole row
    weights = posterior.values_of("weights").mean(axis=(0, 1))[members]
    z = members.repeat(
        np.ceil(weights / weights.sum() * (_DRAWS_TO_PLACE if exact else _DRAWS_TO_ESTIMATE)).astype(int)
    )
    rng, z = np.random.default_rng(0), z[:: 1 + z.size * posterior.spec.d // _MOST_CELLS]
    batches = np.array_split(z, 1 + z.size * posterior.spec.d // _CELLS_AT_ONCE)
    cloud = np.vstack([view.project(posterior.simulate(posterior.point, rng, batch)) for batch in batches])
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    grids = [_Grid(cloud[:, panel], level) for panel in panels]
    points = [grid.points for grid in grids]
    if exact:
        rows = [
            partial_rows(posterior.spec.d, [view.columns[axis] for axis in panel], places)
            for panel, places in zip(panels, points, strict=True)
        ]
        values = np.split(excess(posterior, int(members[0]), np.vstack(rows), level), len(panels))
    else:
        values = [
            grid.estimate_excess(cloud[:, panel], level) for grid, panel in zip(grids, panels, strict=True)
        ]
    # Where a transform is undefined there is no probability, so those points are outside.
    return [
        Outline(places, np.nan_to_num(value, nan=1e9, posinf=1e9, neginf=-1e9).reshape(places.shape[:-1]))
        for places, value in zip(points, values, strict=True)
    ]
