"""The parameters of a compact sigma beside its variances. A diagonal one has no factors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.records import Cube, Matrix, Record, Vector, attachment


class FactorModel(Record):
    """B = L'L + diag(variances); `loadings.py` has the prior of L."""

    loadings: Cube  # (k, factors, d) without the volume
    common_loadings: Matrix  # (factors, d)
    shrinkage: Vector  # (factors,)
    sharing: Vector  # (1,), or empty
    shrinkage_prior: Matrix  # (factors, 2) gamma shape and rate
    sharing_prior: Vector  # (2,) beta; empty if the sharing is fixed


factors_of = attachment(FactorModel)


@dataclass(frozen=True, eq=False)
class FactorPrior(OptionalPrior):
    shrinkage_prior: np.ndarray
    sharing_prior: np.ndarray

    def layout(self, k: int, d: int) -> Layout:
        factors = len(self.shrinkage_prior)
        return {
            "loadings": Parameter((k, factors, d), 0),
            "common_loadings": Parameter((factors, d)),
            "shrinkage": Parameter((factors,), held_by_em=True),
            "sharing": Parameter((min(factors, 1),), held_by_em=True),
        }

    def record(self, views: Mapping[str, np.ndarray]) -> Record:
        return FactorModel(**views, shrinkage_prior=self.shrinkage_prior, sharing_prior=self.sharing_prior)
