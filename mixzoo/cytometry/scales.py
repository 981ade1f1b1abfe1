"""The scale on which a channel's populations are compact.

A scale depends on the instrument's range and not on the events, so that files read apart can be compared.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mixzoo.cytometry.channels import Channel

Transform = str | float | None
_MASS_COFACTOR, _FLOW_COFACTOR = 5.0, 150.0
# The common W of 0.5 is narrower than the spread that compensation leaves, and splits a negative population in two.
_DECADES, _LINEAR_DECADES = 4.5, 1.0
_USUAL_RANGE = 2**18  # for which those decades are customary
_WIDEST_IN_PROPORTION = 2**22


@dataclass(frozen=True)
class Scale:
    kind: str = "linear"
    parameters: tuple[float, ...] = ()  # arcsinh's cofactor; logicle's T, M and W

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.kind == "linear":
            return values
        if self.kind == "arcsinh":
            return np.arcsinh(values / self.parameters[0])
        from flowutils import transforms

        finite, out = np.isfinite(values), values.copy()
        out[finite] = transforms.logicle(values[finite], None, *self.parameters)
        return out

    def __str__(self) -> str:
        forms = {
            "linear": "Linear",
            "arcsinh": "arcsinh(x / {:g})",
            "logicle": "Logicle (T={:.7g}, M={:g}, W={:g})",
        }
        return forms[self.kind].format(*self.parameters)


def checked_transform(transform: Any) -> Transform:
    if transform is None or (isinstance(transform, str) and transform in ("auto", "logicle", "arcsinh")):
        return transform
    if isinstance(transform, Real) and not isinstance(transform, bool) and 0 < float(transform) < np.inf:
        return float(transform)
    raise ValueError(
        "--transform (transform=) takes 'auto', 'logicle', 'arcsinh', a positive cofactor for arcsinh, "
        f"or None; got {transform!r}."
    )


def _logicle(channel: Channel) -> Scale:
    if channel.decades:  # a logarithmic amplifier gives no values near 0, so it needs no linear stretch
        return Scale("logicle", (channel.top, max(_DECADES, channel.decades), 0.0))
    # Up to a spectral cytometer's range, the negative events spread in step with it. Instruments with a wider one
    # cover seven decades at one fixed gain: their dim events lie as on the usual range, and the top is higher.
    added = round(math.log10(channel.top / _USUAL_RANGE), 2) if channel.top > _WIDEST_IN_PROPORTION else 0.0
    return Scale("logicle", (channel.top, _DECADES + added, _LINEAR_DECADES))


def choose_scale(channel: Channel, transform: Transform, mass: bool) -> Scale:
    if transform is None or (channel.kind == "scatter" and not channel.shown_on_log_axis):
        return Scale()
    if isinstance(transform, float):
        return Scale("arcsinh", (transform,))
    if transform == "arcsinh" or (transform == "auto" and mass):
        return Scale("arcsinh", (_MASS_COFACTOR if mass else _FLOW_COFACTOR,))
    return _logicle(channel)
