"""Components common to several samples, each of which has its own weights.

    typical_weights ~ the prior on "weights"
    concentration ~ LogNormal
    sample_weights[s] ~ Dirichlet(concentration * typical_weights + FLOOR)

`weights` is then the samples' average over the rows, so that it still describes the table as a whole.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.moves.sample_weights import FLOOR
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.sample_weights import HierarchicalWeights, SampleWeightPrior
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts import Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.parts.weights import Weights
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot, read_prior
from mixzoo.models.row_data import RowData
from mixzoo.models.row_groups import RowGroups

_OWN = Prior("Hierarchical", text=f"Dirichlet(concentration * typical_weights + {FLOOR})")
_CONCENTRATION = Prior("LogNormal", {"mu": 4.0, "sigma": 2.0})  # from unlike samples to replicates


@dataclass(frozen=True, eq=False)
class Samples(RowGroups):
    name, unit = "samples", "sample"
    may_be_left_out = True


class SampleWeights(Weights):
    row_weights_name = "sample_weights"

    @property
    def shares_name(self) -> str:
        return "typical_weights"

    @property
    def _samples(self) -> Samples:
        return cast(Samples, self.spec.by_row.get(Samples))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self._samples.codes, minlength=len(self._samples.names)) / self.spec.n

    def prepared(self, request: Request) -> Any:
        if not self._sizes.all():
            raise ValueError("counts is 0 in every row of some sample; leave that sample out.")
        return self.spec

    def coords(self) -> dict[str, Any]:
        return {"sample_id": list(map(str, self._samples.names))}

    @property
    def identified(self) -> list[str]:
        return [*super().identified, "sample_weights", "concentration"]

    def upper_levels(self) -> dict[str, tuple[str, ...]]:
        return {"sample_weights": ("weights", "concentration")}

    def own_quantities(self, name: str) -> set[str] | None:
        return None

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

    def read_prior(self, slot: Slot, given: Any) -> Prior:
        """The kernels take the concentration's prior once, so PyMC must have one that varies."""
        prior = read_prior(slot, given)
        return (
            read_prior(replace(slot, compiled=()), given)
            if prior.links and slot.name == "concentration"
            else prior
        )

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
        scope.weights = weights[self._samples.codes]

    def design(self, held: Collection[str]) -> dict[str, Any]:
        return super().design(held) | {"optional": (SampleWeightPrior(self._sizes.size),)}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        prior, samples = self.spec.priors["concentration"], by_row.get(Samples)
        weights = HierarchicalWeights(
            None if samples is None else samples.codes,
            self._sizes,
            self.is_free("sample_weights", held),
            self.is_free("concentration", held),
            np.array([prior.arguments.get(name, 1.0) for name in ("mu", "sigma")], float),
        )
        return [weights]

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
