"""The location and the drift, with normal priors."""

from collections.abc import Collection
from typing import Any

import numpy as np

from mixzoo.custom_samplers.design import CoefficientPrior, Design
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.centres import NormalCentres
from mixzoo.custom_samplers.state import DRIFT, LOCATION
from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Part, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior
from mixzoo.models.priors.reading import Slot
from mixzoo.models.row_data import RowData
from mixzoo.models.simulation import outer

# The rows that a prior is expected to be worth: centres lie far apart, but drifts are often near 0.
_CENTRE_STRENGTH, _DRIFT_STRENGTH = 0.05, 5.0


class Centres(Part):
    @property
    def rows(self) -> dict[str, int]:
        """Each vector's row of the kernels' coefficients."""
        family = self.spec.family
        return {name: row for name, row in ((family.location, LOCATION), (family.drift, DRIFT)) if name}

    def dims(self) -> Dims:
        return {
            **dict.fromkeys(self.rows, ("component", "feature")),
            **dict.fromkeys(self.spec.strengths, ()),
        }

    @property
    def identified(self) -> list[str]:
        return [*self.rows, *self.spec.parts.warp.centre_names]

    def upper_levels(self) -> dict[str, tuple[str, ...]]:
        return {name: (f"{name}_strength",) for name in self.rows}

    def default_priors(self) -> dict[str, Prior]:
        priors = {}
        for name, strength in zip(self.rows, (_CENTRE_STRENGTH, _DRIFT_STRENGTH), strict=False):
            given = {"strength": strength} if self.spec.parts.covariance.declares_centres else {}
            priors[name] = Prior("ConjugateNormal", {"mean": 0.0} | given, standardised=True)
            if not given:
                priors[f"{name}_strength"] = Prior("Gamma", {"alpha": 1.0, "beta": 1 / strength})
        return priors

    def slots(self) -> list[Slot]:
        spec, kinds = self.spec, ("ConjugateNormal", "Normal", *["MvNormal"] * (not self.spec.compact))
        vectors = [Slot(name, (spec.k, spec.d), "real", kinds) for name in self.rows]
        return vectors + [Slot(name, (), "interval", ("Gamma",)) for name in spec.strengths]

    def counts(self, values: Values) -> dict[str, float]:
        return dict.fromkeys(self.rows, self.spec.k * self.spec.d)

    def quantities(self) -> dict[str, str]:
        vectors = {name: ("location", "drift")[row] for name, row in self.rows.items()}
        return vectors | dict.fromkeys(self.spec.strengths, "strength")

    def own_quantities(self, name: str) -> set[str] | None:
        return {self.quantities()[name]} if name in self.rows and not self.spec.frame.moves else None

    def stand_in(self, name: str) -> Prior:
        return Prior("Flat")

    def _declare_vector(self, name: str, scope: Scope) -> Tensor:
        spec, prior, (shift, stretch) = self.spec, self.spec.priors[name], scope.units
        if prior.kind != "ConjugateNormal":
            return declare_parameter(spec, name)
        mean = np.broadcast_to(prior["mean"], (spec.k, spec.d))
        if prior.standardised:
            mean = stretch * mean + (shift if self.rows[name] == LOCATION else 0.0)
        given = "strength" in prior.arguments
        strength = pt.as_tensor(prior["strength"]) if given else declare_parameter(spec, f"{name}_strength")
        cov = scope.values["Sigma"] / strength[..., None, None]
        return declare_parameter(spec, name, pm.MvNormal.dist(mean, cov=cov))

    def declare(self, scope: Scope) -> None:
        scope.values |= {
            name: self._declare_vector(name, scope) for name in self.rows if name not in scope.values
        }

    def lower_vector(self, prior: Prior, row: int, into: CoefficientPrior) -> None:
        shift, stretch = self.spec.frame.given_units
        offset = shift if row == LOCATION else 0.0
        if prior.kind == "ConjugateNormal":
            into.mean[row] = prior["mean"] if prior.standardised else (prior["mean"] - offset) / stretch
            into.strength[row] = prior.arguments.get("strength", 1.0)
        elif prior.kind in ("Normal", "MvNormal"):
            into.mean[row] = (prior["mu"] - offset) / stretch
            if prior.kind == "Normal":
                into.diagonal[row] = (stretch / prior["sigma"]) ** 2
            else:
                into.precision[row] = np.linalg.inv(prior["cov"] / outer(stretch))

    def design(self, held: Collection[str]) -> dict[str, Any]:
        spec, k, d = self.spec, self.spec.k, self.spec.d
        side = d * any(spec.priors[name].kind == "MvNormal" for name in self.rows)
        prior = CoefficientPrior(
            free=np.zeros(2, int),
            mean=np.zeros((2, k, d)),
            strength=np.zeros((2, k)),
            diagonal=np.zeros((2, k, d)),
            precision=np.zeros((2, k, side, side)),
            learned=np.zeros(2, int),
            draws_strength=np.zeros(2, int),
            strength_prior=np.zeros((2, 2)),
        )
        for name, row in self.rows.items():
            prior.free[row] = self.is_free(name, held)
            self.lower_vector(spec.priors[name], row, prior)
        for name, row in spec.strengths.items():
            prior.learned[row], prior.draws_strength[row] = True, self.is_free(name, held)
            prior.strength_prior[row] = [
                spec.priors[name].arguments.get(key, 1.0) for key in ("alpha", "beta")
            ]
        return {"coefficients": prior}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [NormalCentres()]

    def start(self, design: Design, views: Views) -> None:
        views["strength"][:] = 0.05

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        (shift, stretch), values = units, {}
        for name, row in self.rows.items():
            values[name] = (shift if row == LOCATION else 0.0) + stretch * views["coefficients"][
                ..., row, :, :
            ]
        return values | {name: views["strength"][..., row] for name, row in self.spec.strengths.items()}

    def write(self, values: Values, views: Views) -> None:
        shift, stretch = self.spec.frame.units(views["warp"])
        for name, row in self.spec.strengths.items():
            views["strength"][..., row] = values.get(name, views["strength"][..., row])
        for name, row in self.rows.items():
            if name in values:
                views["coefficients"][..., row, :, :] = (
                    values[name] - (shift if row == LOCATION else 0.0)
                ) / stretch

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        prior = design.coefficients
        return [*prior.mean, *prior.strength, *prior.diagonal, *prior.precision, *views["coefficients"]]
