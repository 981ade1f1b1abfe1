"""From a `Spec` to the plain-array `Problem` that the kernels solve."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.laws.normal import NORMAL
from mixzoo.custom_samplers.problem import Problem, parameter_count, unflatten
from mixzoo.custom_samplers.state import (
    DRIFT,
    LOCATION,
    CoefficientPrior,
    CovariancePrior,
    Design,
    ScalarPrior,
)
from mixzoo.models.conversion import outer, write_values
from mixzoo.models.family import Scalar
from mixzoo.models.priors.choosing import default_priors
from mixzoo.models.priors.known import SCALAR_KINDS, scalar_coefficients, scalar_limits
from mixzoo.models.spec import MAX_LOG_POOLING, Spec


def law_of(spec: Spec) -> Law:
    return NORMAL if spec.is_normal else spec.family.law(spec.d, spec.family_options)


def _is_free(spec: Spec, name: str, held: Collection[str]) -> bool:
    prior = spec.priors.get(name)
    return (
        prior is not None and not prior.is_fixed and not prior.is_custom and spec.variable(name) not in held
    )


def _given_units(spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """The units of users' priors, which never move with the Box-Cox power."""
    return spec.frame.units(np.ones(()))


def _scalar_prior(spec: Spec, scalar: Scalar | None, held: Collection[str]) -> ScalarPrior:
    prior = spec.priors[scalar.name] if scalar else None
    if scalar is None or prior is None or prior.kind not in SCALAR_KINDS:
        limits = np.tile([-np.inf, np.inf], (spec.k, 1))
        return ScalarPrior(coefficients=np.zeros((spec.k, 8)), limits=limits, shared=True, free=False)
    return ScalarPrior(
        coefficients=scalar_coefficients(prior, spec.k),
        limits=scalar_limits(prior, spec.k),
        shared=scalar.name in spec.shared,
        free=_is_free(spec, scalar.name, held),
    )


def _coefficient_prior(spec: Spec, held: Collection[str]) -> CoefficientPrior:
    k, d, family = spec.k, spec.d, spec.family
    free, mean, strength, precision = (
        np.zeros(2, int),
        np.zeros((2, k, d)),
        np.zeros((2, k)),
        np.zeros((2, k, d, d)),
    )
    shift, stretch = _given_units(spec)
    for row, name, offset in ((LOCATION, family.location, shift), (DRIFT, family.drift, 0.0)):
        if name is None:
            continue
        prior, free[row] = spec.priors[name], _is_free(spec, name, held)
        if prior.kind == "ConjugateNormal":
            mean[row] = prior["mean"] if prior.standardised else (prior["mean"] - offset) / stretch
            strength[row] = prior.arguments.get("strength", 1.0)
        elif prior.kind == "Normal" and family.tilts and row == DRIFT:
            strength[row] = np.broadcast_to(prior["sigma"], (k, d))[:, 0] ** -2
        elif prior.kind in ("Normal", "MvNormal"):
            mean[row] = (prior["mu"] - offset) / stretch
            cov = prior["cov"] if "cov" in prior.arguments else np.eye(d) * prior["sigma"][..., None] ** 2
            precision[row] = np.linalg.inv(cov / outer(stretch))
    learned, draws_strength, strength_prior = np.zeros(2, int), np.zeros(2, int), np.zeros((2, 2))
    for name, place in spec.strengths.items():
        learned[place], draws_strength[place] = True, _is_free(spec, name, held)
        strength_prior[place] = [spec.priors[name].arguments.get(key, 1.0) for key in ("alpha", "beta")]
    return CoefficientPrior(
        free=free,
        mean=mean,
        strength=strength,
        precision=precision,
        learned=learned,
        draws_strength=draws_strength,
        strength_prior=strength_prior,
        tilts=family.tilts,
    )


def _covariance_prior(spec: Spec, held: Collection[str]) -> CovariancePrior:
    k, d, structure = spec.k, spec.d, spec.structure
    prior = spec.priors[structure.parameter]
    stretch = np.ones(d) if prior.standardised else _given_units(spec)[1]
    dof, scale, shape, rate = np.zeros(k), np.zeros((k, d, d)), np.zeros((k, d)), np.zeros((k, d))
    if prior.kind == "InverseWishart":
        dof[:], scale[:] = prior["nu"], prior["scale"] / outer(stretch)
    elif prior.kind == "InverseGamma":
        alpha, beta = (
            prior[name][..., None] if structure.spherical else prior[name] for name in ("alpha", "beta")
        )
        shape[:], rate[:] = alpha, beta / stretch**2
    free = _is_free(spec, structure.parameter, held)
    if prior.is_fixed and "orientation" in spec.dims:
        raise ValueError(
            f"{spec.covariance} cannot have fixed variances; give them a tight InverseGamma prior."
        )
    return CovariancePrior(
        free=free,
        full=structure.full,
        shared=structure.shared,
        spherical=structure.spherical,
        axes=structure.axes,
        pooled=spec.pooled,
        learns_pooling=free and _is_free(spec, "log_pooling", held),
        learns_scale=_is_free(spec, "pooled_scale", held),
        max_log_pooling=MAX_LOG_POOLING,
        dof=dof,
        scale=scale,
        variance_shape=shape,
        variance_rate=rate,
    )


def _has_conjugate_shape(spec: Spec, law: Law) -> bool:
    shape = spec.family.shape
    return bool(shape and law.conjugate and spec.priors[shape.name].kind == law.conjugate[0])


def _design(spec: Spec, law: Law, held: Collection[str]) -> Design:
    noise = spec.priors["noise_weight"].arguments if spec.noise else {}
    shares = spec.priors["weights"].arguments.get("a", np.ones(spec.k))
    return Design(
        k=spec.k,
        d=spec.d,
        noisy=spec.noise,
        concentration=np.append(shares, noise.get("alpha", 1.0)),
        noise_rest=float(noise.get("beta", 1.0)),
        weights_free=_is_free(spec, "weights", held),
        noise_free=_is_free(spec, "noise_weight", held),
        coefficients=_coefficient_prior(spec, held),
        covariance=_covariance_prior(spec, held),
        shape=_scalar_prior(spec, spec.family.shape, held),
        lam=_scalar_prior(spec, spec.family.power, held),
        box_cox=spec.frame.recipe,
        mixing=np.array(law.mixing or np.zeros((2, 3)), float),
        resolved_q=law.resolved_q if _has_conjugate_shape(spec, law) else np.inf,
        ridge=np.array(law.ridge, float),
    )


def _start_within(prior: ScalarPrior, start: float) -> np.ndarray:
    low, high = prior.limits.T
    margin = 0.02 * np.minimum(high - low, 1.0)
    return np.clip(start, low + margin, high - margin)


def _initial(spec: Spec, design: Design) -> np.ndarray:
    flat = np.zeros(parameter_count(design))
    parts, family = unflatten(design, flat), spec.family
    parts["weights"][:] = [*np.ones(spec.k), 0.05 * spec.noise]
    parts["sigma"][:] = parts["orientation"][:] = parts["pooled_scale"][:] = np.eye(spec.d)
    parts["variances"][:], parts["log_pooling"][:], parts["strength"][:] = 1.0, 3.0, 0.05
    parts["shape"][:] = _start_within(design.shape, family.shape.start if family.shape else 0.0)
    parts["lam"][:] = _start_within(design.lam, family.power.start if family.power else 1.0)
    fixed = {spec.variable(name): prior["value"] for name, prior in spec.priors.items() if prior.is_fixed}
    write_values(
        spec,
        design,
        {name: np.broadcast_to(value, spec.shape_of(name)) for name, value in fixed.items()},
        flat,
    )
    return flat


def with_rows(spec: Spec, problem: Problem, x: np.ndarray, known: np.ndarray | None = None) -> Problem:
    """The problem on rows in the data's units."""
    noise = spec.frame.noise_log_density(x) - spec.frame.log_jacobian(x) if spec.noise else np.zeros(len(x))
    known = np.full(len(x), -1, np.int32) if known is None else known
    return replace(problem, y=spec.frame.standardise(x), known=known, noise=noise)


def lower_without_rows(spec: Spec, held: Collection[str] = ()) -> Problem:
    """The kernels draw every variable except those in `held` and those with a custom prior."""
    law = law_of(spec)
    design, nothing = _design(spec, law, held), np.zeros(0)
    return Problem(
        y=np.zeros((0, spec.d)),
        known=nothing.astype(np.int32),
        noise=nothing,
        design=design,
        law=law,
        initial=_initial(spec, design),
        draws_z="z" not in held,
        draws_w=spec.latent is not None and spec.latent.name not in held,
        conjugate_shape=_has_conjugate_shape(spec, law),
    )


def lower(spec: Spec, held: Collection[str] = ()) -> Problem:
    return with_rows(spec, lower_without_rows(spec, held), spec.observed, spec.known)


def compiled_stand_in(spec: Spec) -> Spec:
    """The model with defaults in place of what only PyMC can evaluate, to find starting values with."""
    defaults = default_priors(spec)
    replaced = {name: defaults[name] for name, prior in spec.priors.items() if prior.is_custom}
    replaced |= {
        name: prior for name, prior in defaults.items() if name.removesuffix("_strength") in replaced
    }
    return spec.with_priors(replaced)


def exchangeable_groups(spec: Spec) -> np.ndarray:
    """(k,) ids, equal for components that neither the labels nor the compiled priors tell apart."""
    problem = lower_without_rows(spec)
    design, parts = problem.design, unflatten(problem.design, problem.initial)
    coefficients, covariance = design.coefficients, design.covariance
    label = np.where(np.arange(spec.k) < len(spec.classes or ()), np.arange(spec.k), -1)
    traits = [
        label,
        design.concentration[:-1],
        parts["weights"][:-1],
        parts["sigma"],
        parts["shape"],
        parts["lam"],
    ]
    for by_row in (coefficients.mean, coefficients.strength, coefficients.precision, parts["coefficients"]):
        traits += list(by_row)
    traits += [covariance.dof, covariance.scale, covariance.variance_shape, covariance.variance_rate]
    traits += [design.shape.coefficients, design.shape.limits, design.lam.coefficients, design.lam.limits]
    table = np.hstack([np.reshape(trait, (spec.k, -1)) for trait in traits])
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()
