"""The true values of cells that were rounded, censored or bounded: one more latent."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mixzoo.custom_samplers import parts as compiled
from mixzoo.models.family import Tensor
from mixzoo.models.parts import Part, Scope
from mixzoo.models.recording import Intervals, overlay

TRUE_VALUES, INTERVAL = "true_values", "interval"  # the variable, and its dim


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
        lower, upper, start = (values[intervals.mask] for values in (*intervals, scope.cells))

        def logp(value: Tensor) -> Tensor:
            return pt.switch((value >= lower) & (value <= upper), 0.0, -np.inf)

        def random(rng: np.random.Generator, size: Any) -> np.ndarray:
            return start.copy()  # simulated rows do not read it

        pm.modelcontext(None).add_coord(INTERVAL, np.arange(start.size))
        values = pm.CustomDist(
            TRUE_VALUES,
            logp=logp,
            random=random,
            support_point=lambda rv, size: pt.as_tensor(start),
            class_name="WithinIntervals",
            dims=INTERVAL,
            default_transform=pm.distributions.transforms.Interval(
                bounds_fn=lambda *_: (pt.as_tensor(lower), pt.as_tensor(upper))
            ),
        )
        scope.true_values = values, intervals.mask

    def compiled(self) -> compiled.Recording:
        """Intervals come with the rows; see `lowering.with_rows`."""
        return compiled.Recording()
