"""The same model on blurred data.

Columns that are near functions of others put the rows on a thin curved sheet, and a limit piles them on a wall.
A mixture spends dozens of components on such detail, none of which is a group. Blurring erases it.
"""

from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.partitions import k_means
from mixzoo.models.parts.batches import Batches, BatchPart
from mixzoo.models.spec import Spec

_WIDTH = 0.6  # in each column's standard deviations within components
_PARTS = 3  # of a column: a pile, its tail, and a group beyond
_BROAD = 0.75  # the quantile of the components' widths that sets the scale
_UNCUT = 4 / 3  # a cut through a group leaves parts that are narrower than it is
_SEED = 20_260_101


def _noise(spec: Spec, blur: tuple[float, ...]) -> np.ndarray:
    """Its seed is fixed, so every model of one data set sees the same numbers."""
    noise = np.random.RandomState(_SEED).standard_normal(
        spec.observed.shape
    )  # whose stream numpy never changes
    if spec.by_row.get(Batches):  # so that all are blurred alike once they are corrected
        noise *= BatchPart(spec).start_stretch
    return np.multiply(noise, blur, out=noise)


def sharp_values(spec: Spec) -> np.ndarray:
    """`observed`, without any blur."""
    return spec.observed - _noise(spec, spec.blur) if spec.blur else spec.observed


def _widest_part(column: np.ndarray, rng: np.random.Generator) -> float:
    """The largest standard deviation among the ranges into which k-means cuts it."""
    column = column[~np.isnan(column)]
    parts = k_means(column[:, None], _PARTS, rng)
    return max(column[parts == part].std() for part in np.unique(parts))


def deviations_within(
    values: np.ndarray, weights: np.ndarray, variances: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of each column within groups, given the (k, d) variances of a mixture of the sharp values.

    A component that sits on a pile has no width, so the broader ones set the scale. But those that follow the piles
    of other columns can span two groups in this one, which the column alone still shows.
    """
    broad = np.sqrt(np.quantile(variances, _BROAD, axis=0, weights=weights, method="inverted_cdf"))
    return np.minimum(broad, [_UNCUT * _widest_part(column, rng) for column in values.T])


def blurred(spec: Spec, within: np.ndarray) -> Spec:
    """`within` is each column's standard deviation within components. The overall one would erase narrow peaks."""
    blur = tuple((_WIDTH * within).tolist())
    observed = spec.observed + _noise(spec, blur)
    note = (
        f"The mixture was fitted to values blurred by {_WIDTH} of a component's standard deviation, so that fine "
        "detail does not pass for groups. Its Sigma and criteria include the blur; labels are of the values as given."
    )
    spec = spec.with_points(observed)
    return replace(spec, blur=blur, notes=(*spec.notes, note))
