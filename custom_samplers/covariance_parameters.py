"""The parameters that some covariance structures have beside sigma; see `design.CovariancePrior`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.records import Cube, Matrix, Record, Vector, attachment


class Pooling(Record):
    log_pooling: Vector  # (1,) log(v - d)
    pooled_scale: Matrix  # (d, d)
    max_log_pooling: float


class Volumes(Record):
    volume: Vector  # (k,); `Parameters.sigma` and `variances` include it
    base_size: Vector  # (k,) |B|**(1 / d) under EQUAL_VOLUME, or empty
    prior: Matrix  # (k, 2) inverse gamma shape and rate


class Axes(Record):
    orientation: Cube  # (k, d, d) axes in columns


pooling_of, volumes_of, axes_of = attachment(Pooling), attachment(Volumes), attachment(Axes)


@dataclass(frozen=True, eq=False)
class PoolingPrior(OptionalPrior):
    max_log_pooling: float

    def layout(self, k: int, d: int) -> Layout:
        return {"log_pooling": Parameter((1,), held_by_em=True), "pooled_scale": Parameter((d, d))}

    def record(self, views: Mapping[str, np.ndarray]) -> Record:
        return Pooling(**views, max_log_pooling=self.max_log_pooling)


@dataclass(frozen=True, eq=False)
class VolumePrior(OptionalPrior):
    prior: np.ndarray
    equal: bool
    given: bool  # by the user

    def layout(self, k: int, d: int) -> Layout:
        return {
            "volume": Parameter((k,), 0),
            "base_size": Parameter((k,), 0) if self.equal else Parameter((0,)),
        }

    def record(self, views: Mapping[str, np.ndarray]) -> Record:
        return Volumes(**views, prior=self.prior)

    def inherited(self, parents: np.ndarray) -> Self:
        return replace(self, prior=self.prior[parents])

    def flattened(self) -> Self:
        return self if self.given else replace(self, prior=np.tile([-1.0, 0.0], (len(self.prior), 1)))


class UniformAxes(OptionalPrior):
    def layout(self, k: int, d: int) -> Layout:
        return {"orientation": Parameter((k, d, d), 0)}

    def record(self, views: Mapping[str, np.ndarray]) -> Record:
        return Axes(**views)
