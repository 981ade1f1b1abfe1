"""Dirichlet shares of the components, and the noise's Beta weight."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from mixzoo.custom_samplers.design import Design, WeightPrior
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.weights import DirichletWeights
from mixzoo.models.family import Scalar, Tensor
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Part, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot
from mixzoo.models.row_data import RowData

_FRACTION = Scalar("noise_weight", Prior("Beta"), 0.1, support=(0.0, 1.0), limits=(0.0, 1.0))


class Weights(Part):
    role = "weights"
    row_weights_name: ClassVar[str] = "weights"  # what z is drawn from, in words

    @property
    def shares_name(self) -> str:
        """The variable that the prior on "weights" is put on."""
        return "relative_weights" if self.spec.noise else "weights"

    def dims(self) -> Dims:
        noise: Dims = {"noise_weight": (), "relative_weights": ("component",)} if self.spec.noise else {}
        return {"weights": ("component",), **noise}

    @property
    def identified(self) -> list[str]:
        return ["weights", *["noise_weight"] * self.spec.noise]

    def default_priors(self) -> dict[str, Prior]:
        k = self.spec.k
        priors = {"weights": Prior("Dirichlet", {"a": np.ones(k)}) if k > 1 else fixed([1.0])}
        if self.spec.noise:  # with the shares above, a flat Dirichlet over all k + 1 weights
            priors["noise_weight"] = Prior("Beta", {"alpha": 1.0, "beta": float(k)})
        return priors

    def slots(self) -> list[Slot]:
        noise = Slot("noise_weight", (), "interval", ("Beta",), _FRACTION)
        return [Slot("weights", (self.spec.k,), "simplex", ("Dirichlet",)), *[noise] * self.spec.noise]

    def counts(self, values: Values) -> dict[str, float]:
        return {"weights": self.spec.k - 1, "noise_weight": 1}

    def quantities(self) -> dict[str, str]:
        return {"weights": "weights", "noise_weight": "weights"}

    def own_quantities(self, name: str) -> set[str] | None:
        return {"weights"}

    def stand_in(self, name: str) -> Prior:
        return (
            Prior("Beta", {"alpha": 1.0, "beta": 1.0}) if name == "noise_weight" else super().stand_in(name)
        )

    def declare(self, scope: Scope) -> None:
        scope.weights = declare_parameter(self.spec, "weights")
        if self.spec.noise:
            noise = declare_parameter(self.spec, "noise_weight")
            weights = pm.Deterministic("weights", (1 - noise) * scope.weights, dims="component")
            scope.weights = pt.concatenate([weights, noise[None]])

    def derive_from_labels(self, z: Tensor) -> None:
        """Add deterministic variables, once z is declared."""

    def design(self, held: Collection[str]) -> dict[str, Any]:
        spec = self.spec
        noise = spec.priors["noise_weight"].arguments if spec.noise else {}
        shares = spec.priors["weights"].arguments.get("a", np.ones(spec.k))
        prior = WeightPrior(
            concentration=np.append(shares, noise.get("alpha", 1.0)),
            noise_rest=float(noise.get("beta", 1.0)),
            free=self.is_free("weights", held),
            noise_free=self.is_free("noise_weight", held),
        )
        return {"noisy": spec.noise, "weights": prior}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [DirichletWeights()]

    def start(self, design: Design, views: Views) -> None:
        views["weights"][:] = [*np.ones(self.spec.k), 0.05 * self.spec.noise]

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        weights, noise = views["weights"][..., :-1], views["weights"][..., -1]
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return {"weights": weights, "noise_weight": noise, "relative_weights": shares}

    def write(self, values: Values, views: Views) -> None:
        weights = views["weights"]
        weights[..., -1] = values.get("noise_weight", weights[..., -1])
        shares = np.asarray(values.get("weights", values.get("relative_weights", weights[..., :-1])))
        weights[..., :-1] = shares / shares.sum(axis=-1, keepdims=True) * (1 - weights[..., -1:])

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        return [design.weights.concentration[:-1], views["weights"][:-1]]
