"""The priors in force: defaults on standardised columns, overridden by the user's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.models.families import FAMILIES
from mixzoo.models.family import Family
from mixzoo.models.on_demand import is_symbolic
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot, read_prior
from mixzoo.models.spec import Spec


def requested_priors(priors: Any, family: Family, d: int) -> dict[str, Any]:
    if isinstance(priors, str) and priors == "paper":
        if family.paper_priors is None:
            stated = ", ".join(name for name, other in FAMILIES.items() if other.paper_priors)
            raise ValueError(
                f'priors="paper" exists only for {stated}, not {family.name}. Give a dictionary instead.'
            )
        return family.paper_priors(d)
    if priors is not None and not isinstance(priors, Mapping):
        error = ValueError if isinstance(priors, str) else TypeError
        raise error(
            f'priors must be None, "paper" or a dictionary from parameter names to priors; got {priors!r}.'
        )
    return dict(priors or {})


def is_per_component(given: Any) -> bool:
    """Whether a scalar's prior has a value for each component."""
    if isinstance(given, Prior):
        return any(np.size(value) > 1 for value in given.arguments.values())
    return given.ndim > 0 if is_symbolic(given) else isinstance(given, list | tuple) or np.ndim(given) > 0


def default_priors(spec: Spec) -> dict[str, Prior]:
    return {name: prior for part in spec.parts for name, prior in part.default_priors().items()}


def slots(spec: Spec) -> dict[str, Slot]:
    """The parameters whose priors a user may set, with the upper levels last."""
    upper = {*spec.strengths, "log_pooling", "pooled_scale"}
    found = [slot for part in spec.parts for slot in part.slots()]
    return {slot.name: slot for slot in sorted(found, key=lambda slot: slot.name in upper)}


def _read_weights_with_noise(spec: Spec, given: Any) -> dict[str, Prior] | None:
    """A Dirichlet or fixed values over k + 1 weights, split into the noise's weight and the others' shares."""
    try:
        prior = read_prior(Slot("weights", (spec.k + 1,), "simplex", ("Dirichlet",)), given)
    except ValueError:
        return None
    values = prior["value"] if prior.is_fixed else prior["a"] if prior.kind == "Dirichlet" else np.zeros(0)
    if values.size != spec.k + 1:
        return None
    rest, last = values[:-1], values[-1]
    if prior.is_fixed:
        return {"weights": fixed(rest / rest.sum(), given=True), "noise_weight": fixed(last, given=True)}
    noise = Prior("Beta", {"alpha": last, "beta": rest.sum()}, given=True)
    return {"weights": replace(prior, arguments={"a": rest}), "noise_weight": noise}


def choose_priors(spec: Spec, requested: Mapping[str, Any]) -> dict[str, Prior]:
    priors, requested = default_priors(spec), dict(requested)
    for name in requested:
        priors.pop(f"{name}_strength", None)
    available = slots(replace(spec, priors=priors))
    for name in requested.keys() - available.keys():
        hint = " It needs noise=True." if name == "noise_weight" else ""
        raise ValueError(
            f"There is no parameter {name!r} in a {spec.family_name} mixture with covariance={spec.covariance!r}."
            f"{hint} Priors can be set for: {', '.join(available)}."
        )
    split = (
        _read_weights_with_noise(spec, requested["weights"])
        if spec.noise and "weights" in requested
        else None
    )
    if split and "noise_weight" in requested:
        raise ValueError(
            "The prior for 'weights' covers the noise already; give it k values, or drop 'noise_weight'."
        )
    requested |= split or {}
    for part in replace(spec, priors=priors).parts:
        priors |= {
            slot.name: part.read_prior(slot, requested[slot.name])
            for slot in part.slots()
            if slot.name in requested
        }
    if spec.k == 1:
        priors["weights"] = fixed([1.0])
    for part in replace(spec, priors=priors).parts:
        part.check_priors()
    return priors
