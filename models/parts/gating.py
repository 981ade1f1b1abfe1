"""Each row's weights depend on its covariates, by a multinomial logit.

    typical_weights ~ the prior on "weights"; they hold at the covariates' means
    standard_weight_slopes[j] ~ Normal, on standardised covariates x
    a row's weights are proportional to typical_weights[j] exp(x standard_weight_slopes[j])

`weights` is then the average over the rows. `weight_slopes` are per unit of a covariate, less their mean over the
components, on which no row depends.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.special import softmax

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.moves.gating import SLOPE_SD
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.gating import GatedWeights, GatePrior
from mixzoo.models.covariates import Covariates
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.parts.weights import Weights
from mixzoo.models.priors.prior import Prior
from mixzoo.models.row_data import RowData

_STANDARD, _AXES = "standard_weight_slopes", ("component", "weight_covariate")


@dataclass(frozen=True, eq=False)
class WeightCovariates(Covariates):
    name = "weights_on"


def weights_at(values: Values, x: np.ndarray) -> np.ndarray:
    """(..., rows, k) among the components, at standardised covariates."""
    return softmax(np.log(values["typical_weights"])[..., None, :] + x @ values[_STANDARD].mT, axis=-1)


class CovariateWeights(Weights):
    row_weights_name = "typical_weights * exp(standard_weight_slopes @ covariates), normalised"

    @property
    def shares_name(self) -> str:
        return "typical_weights"

    @property
    def _covariates(self) -> WeightCovariates:
        return cast(WeightCovariates, self.spec.by_row.get(WeightCovariates))

    def prepared(self, request: Request) -> Any:
        if self.spec.counts and not self.spec.counts.values.all():
            raise ValueError("weights_on does not work with counts of 0. Leave those rows out.")
        self._covariates.check()
        return self.spec

    def coords(self) -> dict[str, Any]:
        return {_AXES[1]: self._covariates.term_names}

    @property
    def identified(self) -> list[str]:
        return [*super().identified, "weight_slopes"]

    def own_quantities(self, name: str) -> set[str] | None:
        return None

    def dims(self) -> Dims:
        noise: Dims = {"noise_weight": ()} if self.spec.noise else {}
        own: Dims = {"typical_weights": ("component",), "weight_slopes": _AXES, _STANDARD: _AXES}
        return {"weights": ("component",), **noise, **own}

    def default_priors(self) -> dict[str, Prior]:
        return super().default_priors() | {_STANDARD: Prior("Normal", {"mu": 0.0, "sigma": SLOPE_SD})}

    def counts(self, values: Values) -> dict[str, float]:
        return super().counts(values) | {_STANDARD: (self.spec.k - 1) * len(self._covariates.term_names)}

    def quantities(self) -> dict[str, str]:
        return super().quantities() | {"weights": "typical_weights", _STANDARD: "gate_slopes"}

    def declare(self, scope: Scope) -> None:
        spec, own = self.spec, self._covariates
        typical, slopes = declare_parameter(spec, "weights"), declare_parameter(spec, _STANDARD)
        pm.Deterministic("weight_slopes", (slopes - slopes.mean(axis=0)) / own.units[1], dims=_AXES)
        weights = pt.special.softmax(pt.log(typical) + pt.dot(own.standardised(), slopes.T), axis=1)
        if spec.noise:
            noise = declare_parameter(spec, "noise_weight")
            weights = pt.concatenate([(1 - noise) * weights, pt.full((spec.n, 1), noise)], axis=1)
        pm.Deterministic("weights", weights[:, : spec.k].mean(axis=0), dims="component")
        scope.weights = weights

    def design(self, held: Collection[str]) -> dict[str, Any]:
        return super().design(held) | {"optional": (GatePrior(len(self._covariates.term_names)),)}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        own = by_row.get(WeightCovariates)
        return [
            GatedWeights(own.standardised(self._covariates) if own else None, self.is_free(_STANDARD, held))
        ]

    def start(self, design: Design, views: Views) -> None:
        super().start(design, views)
        views["typical_weights"][:] = 1 / self.spec.k

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        slopes = views["gate_slopes"]
        centred = (slopes - slopes.mean(axis=-2, keepdims=True)) / self._covariates.units[1]
        own = {"typical_weights": views["typical_weights"], _STANDARD: slopes, "weight_slopes": centred}
        return super().read(views, units) | own

    def write(self, values: Values, views: Views) -> None:
        if "typical_weights" in values:
            views["typical_weights"][:] = np.maximum(values["typical_weights"], np.finfo(float).tiny)
        views["gate_slopes"][:] = values.get(_STANDARD, views["gate_slopes"])
        super().write(values, views)

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        return [design.weights.concentration[:-1], views["typical_weights"]]
