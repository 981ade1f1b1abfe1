"""How parameters are declared to the kernels. Resizing, proposals and EM loop over these declarations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mixzoo.custom_samplers.records import Record


class Parameter(NamedTuple):
    shape: tuple[int, ...]
    component_axis: int | None = None
    shares: bool = False  # whether it sums to 1 along that axis, which is then the last
    #: Its joint mode with the others lies at a limit whatever the data, so EM holds it at a posterior median.
    held_by_em: bool = False


Layout = dict[str, Parameter]


@dataclass(frozen=True, eq=False)
class OptionalPrior:
    """The prior of parameters that only some models have. It goes in `Design.optional`."""

    def layout(self, k: int, d: int) -> Layout:
        raise NotImplementedError

    def record(self, views: Mapping[str, np.ndarray]) -> Record:
        """What each chain gets attached, around its own views of these parameters."""
        raise NotImplementedError

    def inherited(self, parents: np.ndarray) -> Self:
        """With component j under the prior of component `parents[j]`."""
        return self

    def flattened(self) -> Self:
        """For maximum likelihood: a flat prior in the form of the proper one, where there is such a thing."""
        return self


def component_spans(layout: Layout) -> np.ndarray:
    """(spans, 2) start and size. Component j's own parameters are `flat[start + j * size :][:size]`."""
    spans, start = [], 0
    for shape, axis, shares, _ in layout.values():
        if axis is not None and not shares and (size := math.prod(shape[axis + 1 :])):
            spans += [(start + outer * shape[axis] * size, size) for outer in range(math.prod(shape[:axis]))]
        start += math.prod(shape)
    return np.array(spans, np.int64)
