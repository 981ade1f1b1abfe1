"""What the law and the warp share: at most one positive parameter, per component or for all."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from mixzoo.custom_samplers.design import Design, ScalarPrior
from mixzoo.models.family import Scalar, Tensor
from mixzoo.models.parts import Dims, Part, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.known import SCALAR_KINDS, scalar_coefficients, scalar_limits
from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot


class ScalarPart(Part):
    field: ClassVar[str]  # of the kernels' `Design` and `Parameters`

    @property
    def scalars(self) -> list[Scalar]:
        """Its parameter, if it has one."""
        raise NotImplementedError

    def dims(self) -> Dims:
        return {s.name: () if s.name in self.spec.shared else ("component",) for s in self.scalars}

    @property
    def identified(self) -> list[str]:
        return [scalar.name for scalar in self.scalars]

    def default_priors(self) -> dict[str, Prior]:
        return {s.name: s.prior for s in self.scalars}

    def slots(self) -> list[Slot]:
        return [
            Slot(s.name, self.spec.shape_of(s.name), "interval", tuple(SCALAR_KINDS), s) for s in self.scalars
        ]

    def check_priors(self) -> None:
        for scalar in self.scalars:
            prior = self.spec.priors[scalar.name]
            if prior.is_fixed and np.isinf(prior["value"]).any() and np.isfinite(prior["value"]).any():
                raise ValueError(
                    f"{scalar.name} = inf must hold for every component or for none; use a large value instead."
                )
            if prior.kind in SCALAR_KINDS and (np.diff(scalar_limits(prior, self.spec.k)) <= 0).any():
                raise ValueError(
                    f"The prior for {scalar.name!r} lies outside its limits, {scalar.limits}; move it inside."
                )

    def counts(self, values: Values) -> dict[str, float]:
        return {name: self.spec.k if dims else 1 for name, dims in ScalarPart.dims(self).items()}

    def quantities(self) -> dict[str, str]:
        return {s.name: self.field for s in self.scalars}

    def own_quantities(self, name: str) -> set[str] | None:
        return {self.field} if name in self.quantities() else None

    def symbolic(self, views: Views, units: Units) -> dict[str, Tensor]:
        return ScalarPart.read(self, views, units)

    def stand_in(self, name: str) -> Prior:
        (scalar,) = self.scalars
        return Prior(
            "Uniform",
            dict(zip(("lower", "upper"), scalar.support, strict=True)),
            self.spec.priors[name].limits,
        )

    def declare(self, scope: Scope) -> None:
        scope.values |= {
            s.name: declare_parameter(self.spec, s.name) * np.ones(self.spec.k) for s in self.scalars
        }

    def design(self, held: Collection[str]) -> dict[str, Any]:
        k = self.spec.k
        lowered = ScalarPrior(
            coefficients=np.zeros((k, 8)), limits=np.tile([-np.inf, np.inf], (k, 1)), shared=True, free=False
        )
        for scalar in self.scalars:
            if (prior := self.spec.priors[scalar.name]).kind in SCALAR_KINDS:
                lowered.coefficients, lowered.limits = scalar_coefficients(prior, k), scalar_limits(prior, k)
                lowered.shared, lowered.free = (
                    scalar.name in self.spec.shared,
                    self.is_free(scalar.name, held),
                )
        return {self.field: lowered}

    def start(self, design: Design, views: Views) -> None:
        low, high = getattr(design, self.field).limits.T
        margin = 0.02 * np.minimum(high - low, 1.0)
        for scalar in self.scalars:
            views[self.field][:] = np.clip(scalar.start, low + margin, high - margin)

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        own = views[self.field]
        return {s.name: own[..., 0] if s.name in self.spec.shared else own for s in self.scalars}

    def write(self, values: Values, views: Views) -> None:
        for scalar in self.scalars:
            if scalar.name in values:
                views[self.field][:] = self.per_component(scalar.name, values)

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        prior = getattr(design, self.field)
        return [views[self.field], prior.coefficients, prior.limits]
