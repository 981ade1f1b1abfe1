"""A range for k: the number of components is a variable of the model.

    k ~ its prior, cut to the range
    full_weights ~ Dirichlet(a, ..., a), as long as the largest k
    weights = the first k of those, renormalised, and then zeros

Every component has its prior whether it is used or not, so the model's dimension is fixed (Carlin and Chib 1995).
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.count import CountedWeights, CountPrior
from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import is_symbolic, pm, pt
from mixzoo.models.parts import Dims, Request, Scope, Units, Values, Views
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.parts.weights import Weights
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot, describe_distribution, read_arguments, read_prior
from mixzoo.models.row_data import RowData

#: Among the held variables, it keeps the components in their places.
ORDER = "the order of the components"
_STRUCTURES = ("pooled", "VVV", "VVI", "EEE")


def read_range(k: range) -> tuple[int, ...]:
    if len(k) < 2 or min(k) < 1:
        raise ValueError(
            f"A range for k needs two values or more, all at least 1, as range(1, 11) has; got {k}."
        )
    return tuple(sorted(k))


class CountedWeightsPart(Weights):
    @property
    def shares_name(self) -> str:
        return "full_weights"

    @property
    def _allowed(self) -> np.ndarray:
        return np.isin(np.arange(self.spec.k + 1), self.spec.k_range)

    def prepared(self, request: Request) -> Any:
        spec = self.spec
        clashes = [f"{option.name}=" for option in spec.by_row if not option.any_k]
        clashes += [f"covariance={spec.covariance!r}"] * (spec.covariance not in _STRUCTURES)
        clashes += [f"the {spec.family_name} family"] * (not spec.family.has_marginals)
        clashes += ["marginalize=True"] * spec.marginalize
        if clashes:
            raise ValueError(
                f"A range for k does not work with {clashes[0]}. Give one k, or compare several with mixzoo.select. "
                f"It works with the covariances {', '.join(_STRUCTURES)}."
            )
        return spec

    def dims(self) -> Dims:
        noise: Dims = {"noise_weight": ()} if self.spec.noise else {}
        own: Dims = {"k": (), "occupied": (), "full_weights": ("component",), "sizes": ("component",)}
        return {"weights": ("component",), **noise, **own}

    @property
    def identified(self) -> list[str]:
        return ["k", "occupied", *["noise_weight"] * self.spec.noise]

    def _on_range(self, chances: np.ndarray, text: str, **fields: Any) -> Prior:
        first, *_, last = self.spec.k_range
        return Prior(
            "Categorical", {"p": chances / chances.sum()}, text=f"{text} on {first} to {last}", **fields
        )

    def default_priors(self) -> dict[str, Prior]:
        return {"k": self._on_range(1.0 * self._allowed, "uniform"), **super().default_priors()}

    def slots(self) -> list[Slot]:
        return [Slot("k", (), "real", ()), *super().slots()]

    def read_prior(self, slot: Slot, given: Any) -> Prior:
        if slot.name != "k" or isinstance(given, Prior):
            return read_prior(slot, given)
        if is_symbolic(given) and given.owner and given.dtype.startswith("int") and given.ndim == 0:
            log_chances = pt.where(self._allowed, pm.logp(given, np.arange(self.spec.k + 1)), -np.inf)
            (values,), linked = read_arguments(slot, given, [log_chances])
            if np.isfinite(values).any():
                links = {"p": pt.special.softmax(log_chances)} if linked else {}
                return self._on_range(softmax(values), describe_distribution(given), given=True, links=links)
        elif not is_symbolic(given) and np.ndim(given) == 0 and given in self.spec.k_range:
            return fixed(given, given=True)
        raise ValueError(
            "The prior for 'k' must be a discrete distribution with some probability in the range, such as "
            "pm.Poisson.dist(4), or one number of the range."
        )

    def _has_priors_by_component(self) -> bool:
        """Then their arguments would not fit a model of one component."""
        one = self.with_count(1)
        try:
            for part in one.parts:
                part.design(())
            for name, prior in one.priors.items():
                if prior.is_fixed or prior.is_custom:
                    shape = prior["value"].shape if prior.is_fixed else prior.dist.type.shape
                    np.broadcast_to(
                        np.zeros([length or 1 for length in shape]), one.shape_of(one.variable(name))
                    )
        except ValueError:
            return True
        return False

    def check_priors(self) -> None:
        prior = self.spec.priors["weights"]
        if prior.kind != "Dirichlet" or np.ptp(prior["a"]):
            raise ValueError(
                f"With a range for k, the prior for 'weights' must be a Dirichlet of {self.spec.k} equal numbers."
            )
        if self._has_priors_by_component():
            raise ValueError(
                "With a range for k, every component needs the same prior. Give one value for all."
            )

    def quantities(self) -> dict[str, str]:
        return super().quantities() | {"k": "k"}

    def own_quantities(self, name: str) -> set[str] | None:
        return None

    def held_with(self, held: Collection[str]) -> set[str]:
        return {"k"} if "full_weights" in held else set()

    def declare(self, scope: Scope) -> None:
        spec = self.spec
        used = declare_parameter(spec, "weights") * (np.arange(spec.k) < declare_parameter(spec, "k"))
        noise = declare_parameter(spec, "noise_weight") if spec.noise else 0.0
        scope.weights = pm.Deterministic("weights", (1 - noise) * used / used.sum(), dims="component")
        if spec.noise:
            scope.weights = pt.concatenate([scope.weights, pt.atleast_1d(noise)])

    def derive_from_labels(self, z: Tensor) -> None:
        sizes = pt.eq(z[:, None], np.arange(self.spec.k)).sum(axis=0)
        pm.Deterministic("occupied", (pm.Deterministic("sizes", sizes, dims="component") > 0).sum())

    def design(self, held: Collection[str]) -> dict[str, Any]:
        with np.errstate(divide="ignore"):
            log_prior = np.log(self.spec.priors["k"].arguments.get("p", 1.0 * self._allowed))
        return super().design(held) | {"optional": (CountPrior(log_prior),)}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        spec = self.spec
        placed = {ORDER, *spec.latents, *(name for name, dims in spec.dims.items() if "component" in dims)}
        shared = {*spec.parts.covariance.matrices, *spec.shared}
        return [CountedWeights(self.is_free("k", held), (placed | shared).isdisjoint(held))]

    def start(self, design: Design, views: Views) -> None:
        super().start(design, views)
        views["full_weights"][:] = 1 / self.spec.k
        views["k"][:] = np.flatnonzero(self.spec.priors["k"].arguments.get("p", self._allowed))[-1]

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        sizes = views["sizes"].astype(np.int64)
        counts = {
            "k": views["k"][..., 0].astype(np.int64),
            "sizes": sizes,
            "occupied": (sizes > 0).sum(axis=-1),
        }
        return super().read(views, units) | counts | {"full_weights": views["full_weights"]}

    def write(self, values: Values, views: Views) -> None:
        for name in ("k", "full_weights", "sizes"):
            if name in values:
                views[name][:] = np.reshape(values[name], (*np.shape(values[name]), *[1] * (name == "k")))
        used = np.maximum(views["full_weights"], np.finfo(float).tiny) * (np.arange(self.spec.k) < views["k"])
        super().write({**values, "weights": used}, views)

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        return []

    def with_count(self, k: int) -> Any:
        """The specification with this many components, and no range."""
        priors = {name: prior for name, prior in self.spec.priors.items() if name != "k"}
        shares = replace(priors["weights"], arguments={"a": priors["weights"]["a"][:k]}, links={})
        return replace(
            self.spec, k=k, k_range=(), priors=priors | {"weights": shares if k > 1 else fixed([1.0])}
        )
