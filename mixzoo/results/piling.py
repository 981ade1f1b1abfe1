"""Parameters whose posterior is piled against a bound, so that the bound decides them and not the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mixzoo.models.family import End, Scalar
from mixzoo.models.priors.known import SCALAR_KINDS, scalar_limits
from mixzoo.models.spec import Spec

# Of the distance from the bound. Its 10% quantile over its median, and its mean over its sd, are .15 and 1 for an
# exponential, .19 and 1.3 for a half normal, .2 and 1.7 for a uniform, and .32 and 1.4 for a gamma of shape 2.
_NEAREST_TENTH, _MEAN_OVER_SD = 0.25, 1.45
_FEWEST_DRAWS = 100  # that show a shape; with fewer, only a value on the bound counts
_ON_THE_BOUND = 1e-3
_WIDEN = "That is where its prior ends, so give it one that reaches further, with priors={{{name!r}: ...}}."


class Pile(NamedTuple):
    text: str
    harmless: bool


def _is_piled(values: np.ndarray, bound: float) -> bool:
    distances = np.abs(values - bound)
    if distances.max() < _ON_THE_BOUND * max(bound, 0.1):
        return True
    tenth, median = np.quantile(distances, [0.1, 0.5])
    peaked = tenth < _NEAREST_TENTH * median and distances.mean() < _MEAN_OVER_SD * distances.std()
    return values.size >= _FEWEST_DRAWS and bool(peaked)


def _bounds(spec: Spec, scalar: Scalar) -> np.ndarray:
    """(k, 2). A positive parameter that nears 0 is only small, unless it may also equal 0."""
    prior = spec.priors[scalar.name]
    limits = (
        scalar_limits(prior, spec.k) if prior.kind in SCALAR_KINDS else np.tile(scalar.limits, (spec.k, 1))
    )
    return np.where((limits == 0) & (0 not in scalar.closed), np.inf, limits)


def find_piles(spec: Spec, draws: xr.Dataset, occupied: np.ndarray) -> Iterator[Pile]:
    for scalar in spec.family.scalars:
        if spec.priors[scalar.name].is_fixed:
            continue
        shared, bounds = scalar.name in spec.shared, _bounds(spec, scalar)
        values = draws[scalar.name].values.reshape(-1, 1 if shared else spec.k).T
        for bound in np.unique(bounds[np.isfinite(bounds)]):
            among = [0] if shared else occupied.tolist()
            if piled := [j for j in among if bound in bounds[j] and _is_piled(values[j], bound)]:
                end = scalar.ends.get(bound, End(_WIDEN.format(name=scalar.name)))
                where = (
                    "" if shared else f" in component{'s' * (len(piled) > 1)} {', '.join(map(str, piled))}"
                )
                yield Pile(
                    f"{scalar.name} is piled at its bound of {bound:g}{where}. {end.advice}", end.harmless
                )
