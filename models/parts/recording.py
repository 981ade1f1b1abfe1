"""The true values of cells that were rounded, censored or bounded: one more latent."""

from dataclasses import dataclass

import numpy as np

from mixzoo.custom_samplers import parts as compiled
from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import OnDemand, pm, pt
from mixzoo.models.parts import Part, Scope
from mixzoo.models.recording import Intervals, overlay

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

    def declare(self, scope: Scope) -> None:
        """Flat within the intervals; the density of `x` is then theirs."""
        scope.cells, intervals = self.own
        if intervals is None:
            return
        within = WithinIntervals(*(values[intervals.mask] for values in (*intervals, scope.cells)))
        pm.modelcontext(None).add_coord(INTERVAL, np.arange(within.start.size))
        transform = pm.distributions.transforms.Interval(bounds_fn=within.ends)
        values = _bespoke.Bespoke(TRUE_VALUES, within, [], "->()", dims=INTERVAL, default_transform=transform)
        scope.true_values = values, intervals.mask

    def compiled(self) -> compiled.Recording:
        """Intervals come with the rows; see `lowering.with_rows`."""
        return compiled.Recording()
