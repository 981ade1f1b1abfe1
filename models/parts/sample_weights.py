"""Components common to several samples, each of which has its own weights.

    typical_weights ~ the prior on "weights"
    concentration ~ LogNormal
    sample_weights[s] ~ Dirichlet(concentration * typical_weights + FLOOR)

`weights` is then the samples' average over the rows, so that it still describes the table as a whole.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mixzoo.custom_samplers.moves.sample_weights import FLOOR
from mixzoo.custom_samplers.parts import Part as CompiledPart
from mixzoo.custom_samplers.parts import sample_weights as compiled
from mixzoo.custom_samplers.state import Design
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.parts.weights import Weights
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot

_OWN = Prior("Hierarchical", text=f"Dirichlet(concentration * typical_weights + {FLOOR})")
_CONCENTRATION = Prior("LogNormal", {"mu": 4.0, "sigma": 2.0})  # from unlike samples to replicates


class SampleWeights(Weights):
    @property
    def shares_name(self) -> str:
        return "typical_weights"

    @cached_property
    def _sizes(self) -> np.ndarray:
        assert self.spec.samples is not None
        return self.spec.samples.shares

    def dims(self) -> Dims:
        noise: Dims = {"noise_weight": ()} if self.spec.noise else {}
        own: Dims = {"typical_weights": ("component",), "sample_weights": ("sample_id", "component")}
        return {"weights": ("component",), **noise, **own, "concentration": ()}

    def default_priors(self) -> dict[str, Prior]:
        if self.spec.k == 1:
            return super().default_priors() | {"concentration": fixed(1.0), "sample_weights": fixed(1.0)}
        return super().default_priors() | {"concentration": _CONCENTRATION, "sample_weights": _OWN}

    def slots(self) -> list[Slot]:
        return [*super().slots(), Slot("concentration", (), "interval", ("LogNormal",))]

    def counts(self, values: Values) -> dict[str, float]:
        return {"sample_weights": self._sizes.size * (self.spec.k - 1), "noise_weight": 1}

    def quantities(self) -> dict[str, str]:
        own = {"weights": "typical_weights", "concentration": "concentration", "sample_weights": "weights"}
        return super().quantities() | own

    def held_with(self, held: Collection[str]) -> set[str]:
        return {"typical_weights", "concentration"} if "sample_weights" in held else set()

    def declare(self, scope: Scope) -> None:
        spec = self.spec
        typical, concentration = declare_parameter(spec, "weights"), declare_parameter(spec, "concentration")
        weights = declare_parameter(
            spec, "sample_weights", pm.Dirichlet.dist(concentration * typical + FLOOR)
        )
        if spec.noise:
            noise = declare_parameter(spec, "noise_weight")
            weights = pt.concatenate([(1 - noise) * weights, pt.full((self._sizes.size, 1), noise)], axis=1)
        pm.Deterministic("weights", pt.dot(self._sizes, weights[:, : spec.k]), dims="component")
        scope.weights = weights[spec.sample_codes()]

    def design(self, held: Collection[str]) -> dict[str, Any]:
        design = super().design(held)
        return design | {"weights": replace(design["weights"], samples=self._sizes.size)}

    def compiled_under(self, held: Collection[str]) -> CompiledPart:
        prior = self.spec.priors["concentration"]
        return compiled.SampleWeights(
            self._sizes,
            self.is_free("sample_weights", held),
            self.is_free("concentration", held),
            np.array([prior.arguments.get(name, 1.0) for name in ("mu", "sigma")], float),
        )

    def start(self, design: Design, views: Views) -> None:
        super().start(design, views)
        views["typical_weights"][:] = views["sample_weights"][:] = 1 / self.spec.k
        views["concentration"][:] = 10.0

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        own = {name: views[name] for name in ("typical_weights", "sample_weights")}
        return super().read(views, units) | own | {"concentration": views["concentration"][..., 0]}

    def write(self, values: Values, views: Views) -> None:
        for name in values.keys() & {"typical_weights", "sample_weights"}:
            views[name][:] = np.maximum(values[name], np.finfo(float).tiny)
        views["concentration"][..., 0] = values.get("concentration", views["concentration"][..., 0])
        super().write({**values, "weights": self._sizes @ views["sample_weights"]}, views)

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        return [design.weights.concentration[:-1], views["typical_weights"]]
