"""The geometric skew normal's centres: one fixed origin in place of the locations."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.state import LOCATION
from mixzoo.models.parts import Request, Values, Views
from mixzoo.models.parts.centres import Centres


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


class CentresFromOrigin(Centres):
    def prepared(self, request: Request) -> Any:
        """The frame keeps the point, so the option as it was spelt is dropped."""
        spec, options = self.spec, dict(self.spec.family_options)
        point = _read_origin(options.pop("origin"), spec.frame.origin, spec.frame.spread)
        return replace(spec, frame=replace(spec.frame, origin=point), family_options=options)

    def write(self, values: Values, views: Views) -> None:
        super().write(values, views)
        shift, stretch = self.spec.frame.given_units
        views["coefficients"][..., LOCATION, :, :] = (self.spec.frame.origin - shift) / stretch
