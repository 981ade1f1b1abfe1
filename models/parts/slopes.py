"""Covariates that move a row's location: by `effects` that all components share, or by each one's own `slopes`.

The priors are on standardised covariates and columns. `mu` is the location at the covariates' means.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.covariates import COMMON, OWN, CovariateWarp, NormalSlopes
from mixzoo.models.covariates import Covariates, first_dependent
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.effects import EffectPart, Rows
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot, read_prior
from mixzoo.models.row_data import RowData

SLOPE_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 2.5})


@dataclass(frozen=True, eq=False)
class Adjustments(Covariates):
    name = "adjust_for"


@dataclass(frozen=True, eq=False)
class Regressors(Covariates):
    name = "regress_on"


class _LinearPart(EffectPart):
    option: ClassVar[type[Covariates]]
    variable: ClassVar[str]  # in the data's units
    axes: ClassVar[tuple[str, ...]]  # its dims
    parameter: ClassVar[str]  # of the kernels

    @property
    def covariates(self) -> Covariates:
        return cast(Covariates, self.spec.by_row.get(self.option))

    @property
    def _standard(self) -> str:
        """The variable that has the prior."""
        return f"standard_{self.variable}"

    @property
    def _shape(self) -> tuple[int, int, int]:
        return 1 if self.is_nuisance else self.spec.k, len(self.covariates.term_names), self.spec.d

    def _refuse_overlap(self) -> None:
        """With what other options take out already."""
        terms, others = self.covariates.standardised(), []
        if not self.is_nuisance and (adjustments := self.spec.by_row.get(Adjustments)):
            terms, others = np.hstack([adjustments.standardised(), terms]), [Adjustments.name]
        if batches := self.spec.by_row.get(Batches):
            means = np.array([np.bincount(batches.codes, term) for term in terms.T]) / np.bincount(
                batches.codes
            )
            terms, others = terms - means.T[batches.codes], [*others, Batches.name]
        if others and (place := first_dependent(terms)) is not None:
            raise ValueError(
                f"{self.covariates.term_names[place - terms.shape[1]]!r} in {self.option.name} is collinear with "
                f"{' and '.join(others)}, so their effects cannot be told apart. Leave it out of one."
            )

    def prepared(self, request: Request) -> Any:
        spec = super().prepared(request)
        for scalar in (scalar for scalar in spec.family.warp.scalars if scalar.name not in spec.shared):
            raise ValueError(
                f"{self.option.name} needs one scale for all components: put {scalar.name!r} in shared."
            )
        self.covariates.check()
        self._refuse_overlap()
        return spec

    def coords(self) -> dict[str, Any]:
        return {self.axes[-2]: self.covariates.term_names}

    def dims(self) -> Dims:
        return {self.variable: self.axes, self._standard: self.axes}

    @property
    def identified(self) -> list[str]:
        return [self.variable]

    def default_priors(self) -> dict[str, Prior]:
        return {self._standard: SLOPE_PRIOR}

    def slots(self) -> list[Slot]:
        return [Slot(self._standard, self._shape[-len(self.axes) :], "real", ("Normal",))]

    def read_prior(self, slot: Slot, given: Any) -> Prior:
        """The kernels take the prior once, so PyMC must have one that varies."""
        prior = read_prior(slot, given)
        return read_prior(replace(slot, compiled=()), given) if prior.links else prior

    def counts(self, values: Values) -> dict[str, float]:
        return {self._standard: float(np.prod(self._shape))}

    def quantities(self) -> dict[str, str]:
        return {self._standard: self.parameter}

    def declare(self, scope: Scope) -> None:
        standard = declare_parameter(self.spec, self._standard)
        slopes = standard * scope.units[1][0] / self.covariates.units[1][:, None]
        slopes = pm.Deterministic(self.variable, slopes, dims=self.axes)
        centred = self.covariates.terms - self.covariates.units[0]
        scope.shifts.append(
            pt.tensordot(centred, slopes[None] if self.is_nuisance else slopes, axes=[[1], [1]])
        )

    def _normal(self) -> NormalSlopes:
        prior = self.spec.priors[self._standard]
        normal = prior if prior.kind == "Normal" else SLOPE_PRIOR
        mean, sd = (np.broadcast_to(normal[name], self._shape).copy() for name in ("mu", "sigma"))
        return NormalSlopes(self.parameter, mean, sd**-2, not prior.given)

    def design(self, held: Collection[str]) -> dict[str, Any]:
        return {"optional": (self._normal(),)}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        if (own := by_row.get(self.option)) is None:
            return []
        return [
            CovariateWarp(
                self.parameter, own.standardised(self.covariates), self.is_free(self._standard, held)
            )
        ]

    def start(self, design: Design, views: Views) -> None:
        """By least squares on the rows' standard scores, as if there were one component."""
        y = self.spec.frame.standardise(self.spec.observed)
        if self.spec.family.warp.scalars:
            y = (y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0)
        x = self.covariates.standardised()
        views[self.parameter][:] = np.linalg.solve(x.T @ x, x.T @ np.nan_to_num(y).clip(-5, 5))

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        standard = views[self.parameter]
        stretch = np.broadcast_to(units[1], views["coefficients"][..., 0, :, :].shape)[..., :1, None, :]
        both = {
            self._standard: standard,
            self.variable: standard * stretch / self.covariates.units[1][:, None],
        }
        return {name: value[..., 0, :, :] for name, value in both.items()} if self.is_nuisance else both

    def write(self, values: Values, views: Views) -> None:
        if self._standard in values:
            views[self.parameter][:] = np.reshape(values[self._standard], views[self.parameter].shape)

    def _moved(
        self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None, sign: int
    ) -> np.ndarray:
        centred, slopes = self.covariates.take(rows).terms - self.covariates.units[0], values[self.variable]
        shift = sign * (centred @ slopes if self.is_nuisance else np.vecmat(centred, slopes[z]))
        warp = self.spec.family.warp
        for scalar in warp.scalars:
            return warp.inverse(warp.transformed(x, values[scalar.name]) + shift, values[scalar.name])
        return x + shift

    def removed(self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None) -> np.ndarray:
        return self._moved(values, x, rows, z, -1)

    def applied(self, values: Values, x: np.ndarray, rows: Rows, z: np.ndarray | None) -> np.ndarray:
        return self._moved(values, x, rows, z, 1)


class AdjustmentPart(_LinearPart):
    option, variable, axes, parameter = Adjustments, "effects", ("adjustment", "feature"), COMMON


class RegressionPart(_LinearPart):
    option, variable, axes, parameter = Regressors, "slopes", ("component", "covariate", "feature"), OWN
    is_nuisance = False

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        prior = self._normal()
        return [prior.mean, prior.precision, views[OWN]]
