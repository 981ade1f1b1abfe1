"""The priors in force: defaults on standardised columns, overridden by the user's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from mixzoo.models.families import FAMILIES
from mixzoo.models.family import Family, Scalar
from mixzoo.models.priors.known import SCALAR_KINDS, scalar_limits
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot, read_prior
from mixzoo.models.spec import MAX_LOG_POOLING, Spec

# The rows that a prior is expected to be worth: centres lie far apart, but drifts are often near 0.
_CENTRE_STRENGTH, _DRIFT_STRENGTH = 0.05, 5.0
_NAMED_SCALE = 0.1  # a named structure's prior scatter, as a share of one row's in a k-th of the volume
_FRACTION = Scalar("noise_weight", Prior("Beta"), 0.1, support=(0.0, 1.0), limits=(0.0, 1.0))
_NORMALS = ("ConjugateNormal", "Normal", "MvNormal")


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
    return (
        given.ndim > 0
        if isinstance(given, Variable)
        else isinstance(given, list | tuple) or np.ndim(given) > 0
    )


def default_priors(spec: Spec) -> dict[str, Prior]:
    family, k, d = spec.family, spec.k, spec.d
    priors = {"weights": Prior("Dirichlet", {"a": np.ones(k)}) if k > 1 else fixed([1.0])}
    if spec.noise:  # with the shares above, a flat Dirichlet over all k + 1 weights
        priors["noise_weight"] = Prior("Beta", {"alpha": 1.0, "beta": float(k)})
    for name, strength in zip(family.vectors, (_CENTRE_STRENGTH, _DRIFT_STRENGTH), strict=False):
        if name == family.drift and family.drift_prior:
            priors[name] = family.drift_prior(d, spec.family_options)
        else:
            priors[name] = Prior("ConjugateNormal", {"mean": 0.0}, standardised=True)
            priors[f"{name}_strength"] = Prior("Gamma", {"alpha": 1.0, "beta": 1 / strength})
    # Where all columns share one scale, the prior must not swamp the narrowest.
    narrowest = 1.0 if spec.frame.transforms else np.min(spec.frame.spread / spec.frame.scale) ** 2
    size = _NAMED_SCALE * k ** (-2 / d) * narrowest
    if spec.pooled:
        priors["Sigma"] = Prior(
            "Pooled", text="InverseWishart(v, v pooled_scale), v = d + exp(log_pooling),", standardised=True
        )
        priors["log_pooling"] = Prior("Uniform", {"lower": 0.0, "upper": MAX_LOG_POOLING})
        # Too few rows leave directions with no scatter, where a learned scale would fall to 0.
        learned = spec.counted > d + k
        priors["pooled_scale"] = (
            Prior("Wishart", {"nu": d, "V": np.eye(d) / d}) if learned else fixed(0.5 * np.eye(d))
        )
    elif spec.structure.full:
        priors["Sigma"] = Prior(
            "InverseWishart", {"nu": d + 2.0, "scale": size * np.eye(d)}, standardised=True
        )
    else:
        priors["variances"] = Prior("InverseGamma", {"alpha": 1.5, "beta": size / 2}, standardised=True)
    return priors | {scalar.name: scalar.prior for scalar in family.scalars}


def slots(spec: Spec) -> dict[str, Slot]:
    """The parameters whose priors a user may set."""
    family, structure = spec.family, spec.structure
    found = [Slot("weights", (spec.k,), "simplex", ("Dirichlet",))]
    if spec.noise:
        found.append(Slot("noise_weight", (), "interval", ("Beta",), _FRACTION))
    for name in family.vectors:
        kinds = ("Normal",) if family.tilts and name == family.drift else _NORMALS
        found.append(Slot(name, (spec.k, spec.d), "real", kinds))
    shape = spec.shape_of(spec.variable(structure.parameter))
    support, kind = ("matrix", "InverseWishart") if structure.full else ("interval", "InverseGamma")
    found.append(Slot(structure.parameter, shape, support, (kind,)))
    found += [Slot(s.name, spec.shape_of(s.name), "interval", tuple(SCALAR_KINDS), s) for s in family.scalars]
    found += [Slot(name, (), "interval", ("Gamma",)) for name in spec.strengths]
    if spec.pooled:
        found.append(Slot("log_pooling", (), "real", ()))
        found.append(Slot("pooled_scale", (spec.d, spec.d), "matrix", ()))
    return {slot.name: slot for slot in found}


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


def _read_tilt(slot: Slot, given: Any, default: Prior) -> Prior:
    """The kernels know only the prior of psi that does not depend on which root of Sigma is taken."""
    if default.is_fixed:
        raise ValueError(f"skew=False fixes {slot.name!r} at 0, so it takes no prior. Drop one of the two.")
    prior = read_prior(slot, given)
    if prior.kind == "Normal" and (
        prior["mu"].any() or np.ptp(np.broadcast_to(prior["sigma"], slot.shape), axis=1).any()
    ):
        return read_prior(replace(slot, compiled=()), given)
    return prior


def _check_scalar(spec: Spec, scalar: Scalar, prior: Prior) -> None:
    if (
        prior.is_fixed
        and np.isinf(prior["value"]).any()
        and (scalar is spec.family.power or np.isfinite(prior["value"]).any())
    ):
        raise ValueError(
            f"{scalar.name} = inf must hold for every component or for none; use a large value instead."
        )
    if (
        prior.is_fixed
        and scalar is spec.family.power
        and (prior["value"] == 0).any()
        and (spec.observed < 0).any()
    ):
        raise ValueError(
            "lam = 0 is the logarithm, but the data has negative values. Fix lam above 0, or leave it free."
        )
    if prior.kind in SCALAR_KINDS and (np.diff(scalar_limits(prior, spec.k)) <= 0).any():
        raise ValueError(
            f"The prior for {scalar.name!r} lies outside its limits, {scalar.limits}; move it inside."
        )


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
    for name, given in (requested | (split or {})).items():
        tilt = spec.family.tilts and name == spec.family.drift
        priors[name] = (
            _read_tilt(available[name], given, priors[name]) if tilt else read_prior(available[name], given)
        )
    if spec.k == 1:
        priors["weights"] = fixed([1.0])
    for scalar in spec.family.scalars:
        _check_scalar(spec, scalar, priors[scalar.name])
    return priors
