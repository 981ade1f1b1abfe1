"""Declare a `Spec` as a PyMC model. The model is the truth that the kernels are tested against."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from mixzoo.models.binding import Declaration
from mixzoo.models.distributions.densities import box_cox
from mixzoo.models.distributions.likelihood import observe_rows
from mixzoo.models.distributions.matrices import InverseWishart, Orientation
from mixzoo.models.family import Tensor
from mixzoo.models.priors.prior import Prior
from mixzoo.models.spec import Spec

Units = tuple[Tensor, Tensor]  # shift and stretch, each (k, d)


def _register(
    name: str, dist: Tensor, shape: tuple[int, ...], dims: tuple[str, ...], **kwargs: Any
) -> Tensor:
    size = shape[: len(shape) - dist.owner.op.ndim_supp]
    return pm.modelcontext(None).register_rv(change_dist_size(dist, size), name, dims=dims or None, **kwargs)


def _cuts_support(prior: Prior, dist: Tensor) -> bool:
    """Whether a custom prior reaches past its limits, in which case the transform must hold it in."""
    probes = [
        limit * factor
        for limit, factor in zip(prior.limits, (0.999, 1.001), strict=True)
        if math.isfinite(limit)
    ]
    return any((pm.logp(dist, probe).eval(mode="FAST_COMPILE") > -np.inf).any() for probe in probes)


def _parameter(spec: Spec, name: str, dist: Tensor | None = None) -> Tensor:
    """Declare a parameter from its prior, or from `dist` where the prior depends on other variables."""
    prior, variable = spec.priors[name], spec.variable(name)
    shape, dims = spec.shape_of(variable), spec.dims[variable]
    if prior.is_fixed:
        return pm.Deterministic(
            variable, pt.as_tensor(np.broadcast_to(prior["value"], shape).copy()), dims=dims or None
        )
    if prior.is_custom:
        if prior.dist is None:
            raise ValueError(
                f"The prior {prior} on {name!r} was saved only as a description; build the model again."
            )
        bounded = (
            {"default_transform": pm.distributions.transforms.Interval(*prior.limits)}
            if _cuts_support(prior, prior.dist)
            else {}
        )
        return _register(variable, prior.dist, shape, dims, **bounded)
    if dist is None:
        dist = getattr(pm, prior.kind).dist(**prior.arguments)
    if np.isfinite(prior.limits).any():
        lower = np.maximum(prior.limits[0], prior.arguments.get("lower", -np.inf))
        upper = np.minimum(prior.limits[1], prior.arguments.get("upper", np.inf))
        if "lower" in prior.arguments:
            dist = getattr(pm, prior.kind).dist(**prior.arguments | {"lower": lower, "upper": upper})
        else:
            upper = np.minimum(upper, 1.0 if prior.kind == "Beta" else np.inf)
            dist = pm.Truncated.dist(dist, lower=lower, upper=upper if np.isfinite(upper) else None)
    return _register(variable, dist, shape, dims)


def _weights(spec: Spec) -> Tensor:
    """With the noise's last."""
    shares = _parameter(spec, "weights")
    if not spec.noise:
        return shares
    noise = _parameter(spec, "noise_weight")
    return pt.concatenate([pm.Deterministic("weights", (1 - noise) * shares, dims="component"), noise[None]])


def _units(spec: Spec, lam: Tensor | None) -> Units:
    """What the default priors mean by standardised columns."""
    frame = spec.frame
    if not frame.moves:
        shift, stretch = (np.tile(unit, (spec.k, 1)) for unit in frame.units(np.ones(())))
        return pt.as_tensor(shift), pt.as_tensor(stretch)
    anchors = box_cox(pt.as_tensor(frame.anchors * frame.scale[:, None]), lam[:, None, None])  # type: ignore[index]
    stretch = anchors.std(axis=-1)
    if frame.common:
        stretch = pt.exp(pt.log(stretch).mean(axis=-1, keepdims=True)) * np.ones(spec.d)
    return anchors.mean(axis=-1), stretch


def _covariance(spec: Spec, stretch: Tensor) -> Tensor:
    structure, d = spec.structure, spec.d
    prior, squares = spec.priors[structure.parameter], stretch[:, :, None] * stretch[:, None, :]
    if spec.pooled:
        v = d + pt.exp(_parameter(spec, "log_pooling"))
        return _parameter(
            spec, "Sigma", InverseWishart.dist(v, v * _parameter(spec, "pooled_scale") * squares)
        )
    # A structure's own parameters are in the data's units, unless those move with the Box-Cox power.
    unit = stretch[0] if prior.standardised and not spec.frame.moves else np.ones(d)
    dist = None
    if prior.kind == "InverseWishart":
        own_unit = squares if prior.standardised and not structure.shared else unit[:, None] * unit
        dist = InverseWishart.dist(prior["nu"], prior["scale"] * own_unit)
    elif prior.kind == "InverseGamma":
        dist = pm.InverseGamma.dist(
            prior["alpha"], prior["beta"] * (unit[0] if structure.spherical else unit) ** 2
        )
    Sigma = _parameter(spec, structure.parameter, dist)
    if structure.full and not structure.shared:
        return Sigma
    if not structure.full:
        variances = Sigma[..., None, None] if structure.spherical else Sigma[..., None, :]
        axes = pt.as_tensor(np.eye(d))
        if "orientation" in spec.dims:
            axes = _register(
                "orientation", Orientation.dist(d), spec.shape_of("orientation"), spec.dims["orientation"]
            )
        Sigma = (axes * variances) @ axes.mT
    Sigma = Sigma * (squares if spec.frame.moves else np.ones((spec.k, 1, 1)))
    return pm.Deterministic("Sigma", Sigma, dims=spec.dims["Sigma"])


def _coefficient(spec: Spec, name: str, Sigma: Tensor, units: Units) -> Tensor:
    prior, (shift, stretch) = spec.priors[name], units
    if prior.kind != "ConjugateNormal":
        return _parameter(spec, name)
    mean = np.broadcast_to(prior["mean"], (spec.k, spec.d))
    if prior.standardised:
        mean = stretch * mean + (shift if name == spec.family.location else 0.0)
    strength = (
        pt.as_tensor(prior["strength"])
        if "strength" in prior.arguments
        else _parameter(spec, f"{name}_strength")
    )
    return _parameter(spec, name, pm.MvNormal.dist(mean, cov=Sigma / strength[..., None, None]))


def _centre(mu: Tensor, lam: Tensor) -> Tensor:
    """mu, back on the data's scale."""
    base, safe_lam = 1 + lam * mu, pt.switch(pt.eq(lam, 0), 1.0, lam)
    return pt.switch(pt.eq(lam, 0), pt.exp(mu), pt.sign(base) * pt.abs(base) ** (1 / safe_lam))


def _latents(spec: Spec, weights: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """z, and w or 1."""
    labelled = spec.known >= 0
    if labelled.any():  # the labels are observations of z, and z repeats them
        pm.Categorical("labels", weights, observed=spec.known[labelled])
        weights = pt.switch(labelled[:, None], np.eye(spec.k + spec.noise)[spec.known], weights)
    z = pm.Categorical("z", weights, dims="row") if spec.k + spec.noise > 1 else pt.zeros(spec.n, "int64")
    if spec.latent is None:
        return z, pt.ones(spec.n)
    idle = spec.family.shape.start if spec.family.shape else 0.0
    dist = spec.latent.dist(pt.concatenate([shape, np.array([idle])])[z], spec.d)
    return z, _register(spec.latent.name, dist, (spec.n,), ("row",))


def declare(spec: Spec) -> pm.Model:
    family = spec.family
    with pm.Model(coords=spec.coords | {"row": np.arange(spec.n)}, model=None) as model:
        weights = _weights(spec)
        values = {scalar.name: _parameter(spec, scalar.name) * np.ones(spec.k) for scalar in family.scalars}
        units = _units(spec, values[family.power.name] if family.power else None)
        values["Sigma"] = _covariance(spec, units[1])
        values |= {name: _coefficient(spec, name, values["Sigma"], units) for name in family.vectors}
        component = family.component(values, spec.frame.origin)
        if family.power:
            pm.Deterministic(
                "center", _centre(component.location, component.lam[:, None]), dims=spec.dims["center"]
            )
        latents = None if spec.marginalize else _latents(spec, weights, component.shape)
        observe_rows(spec, values, weights, latents)
    Declaration.attach(spec, model)
    return model
