"""The true values of cells that were rounded, censored or bounded: one more latent."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.intervals import ImputedIntervals
from mixzoo.models.bounds import Bounds
from mixzoo.models.family import Component, Tensor
from mixzoo.models.on_demand import OnDemand, pm, pt
from mixzoo.models.parts import FEWER_ROWS, Part, Scope
from mixzoo.models.recording import Intervals, overlay
from mixzoo.models.row_data import RowData

TRUE_VALUES, INTERVAL = "true_values", "interval"  # the variable, and its dim
_bespoke = OnDemand("mixzoo.models.distributions.bespoke")


@dataclass(frozen=True, eq=False, repr=False)
class WithinIntervals:
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray

    def ends(self, *_: Tensor) -> tuple[Tensor, Tensor]:
        return pt.as_tensor(self.lower), pt.as_tensor(self.upper)

    def logp(self, value: Tensor) -> Tensor:
        return pt.switch((value >= self.lower) & (value <= self.upper), 0.0, -np.inf)

    def random(self, rng: np.random.Generator) -> np.ndarray:
        return self.start.copy()  # simulated rows do not read it

    def support_point(self) -> np.ndarray:
        return self.start


class RecordingPart(Part):
    latent_name, latent_prior = TRUE_VALUES, "the component, within each interval"
    work = 100  # integrating a latent cell out costs as much as so many rows

    def unknown(self, x: np.ndarray, intervals: Intervals | None) -> tuple[np.ndarray, Intervals | None]:
        """Rows with a value inside each interval, and those intervals.

        A law with no marginals takes a missing cell as the whole line.
        """
        if not self.spec.family.has_marginals and (missing := np.isnan(x)).any():
            intervals = overlay(
                intervals, Intervals(np.where(missing, -np.inf, np.nan), np.where(missing, np.inf, np.nan))
            )
            x = np.where(missing, self.spec.frame.centre, x)
        return (x, None) if intervals is None else (intervals.inside(x), intervals)

    @property
    def own(self) -> tuple[np.ndarray, Intervals | None]:
        """`unknown` of the fitted rows."""
        return self.unknown(self.spec.observed, self.spec.intervals)

    @property
    def latent_cells(self) -> np.ndarray | None:
        """(n, d) the fitted cells whose true values are latent, if any are."""
        return None if (intervals := self.own[1]) is None else intervals.mask

    def latent_of(self, cells: np.ndarray) -> np.ndarray:
        """The variable `latent_name`, from (n, d) true values."""
        intervals = cast(Intervals, self.own[1])
        return intervals.inside(cells)[intervals.mask]

    def cells_of(self, latent: np.ndarray) -> np.ndarray:
        """The inverse of `latent_of`."""
        cells = self.own[0].copy()
        cells[self.latent_cells] = latent
        return cells

    def observe(self, x: np.ndarray, rng: np.random.Generator, rows: Any = slice(None)) -> np.ndarray:
        """Readings of these true values in these fitted rows, before any rounding or censoring."""
        return x

    def comparable(self, x: np.ndarray, rows: np.ndarray, component: Component) -> np.ndarray:
        """The readings of these fitted rows, made fit to compare with one component's regions."""
        return x

    def declare(self, scope: Scope) -> None:
        """Flat within the intervals; the density of `x` is then theirs."""
        scope.cells, intervals = self.own
        if intervals is None:
            return
        within = WithinIntervals(*(values[intervals.mask] for values in (*intervals, scope.cells)))
        pm.modelcontext(None).add_coord(INTERVAL, np.arange(within.start.size))
        transform = pm.distributions.transforms.Interval(bounds_fn=within.ends)
        values = _bespoke.Bespoke(
            TRUE_VALUES, within, [], [], "()", dims=INTERVAL, default_transform=transform
        )
        scope.true_values = values, intervals.mask

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        """The bounds are those of `unknown`."""
        if (bounds := by_row.get(Bounds)) is None:
            return []
        frame = self.spec.frame
        lower, upper, box = map(
            frame.standardise, (bounds.lower, bounds.upper, np.array([frame.low, frame.high]))
        )
        return [ImputedIntervals(lower, upper, box, free=TRUE_VALUES not in held)]

    def working_numbers(self, chains: int) -> dict[str, float]:
        """Each chain's own cells with their two bounds; and the matrices that the probability of a box takes."""
        spec = self.spec
        needs = {
            FEWER_ROWS: 3 * (chains + 3) * spec.observed.size,
            "Leave out limits, bounds and resolution, or use fewer columns.": box_numbers(spec.k, spec.d),
        }
        return dict(needs) if spec.has_true_values else {}


def box_numbers(k: int, d: int) -> int:
    """Sigma; and its Cholesky factor and the inverse of that, for each component and for the pattern in use."""
    return (3 * k + 4) * d * d
