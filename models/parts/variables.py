"""Declare one parameter in PyMC, from its prior."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.priors.prior import Prior

if TYPE_CHECKING:
    from mixzoo.models.spec import Spec


def register(name: str, dist: Tensor, shape: tuple[int, ...], dims: tuple[str, ...], **kwargs: Any) -> Tensor:
    size = shape[: len(shape) - dist.owner.op.ndim_supp]
    sized = pm.distributions.shape_utils.change_dist_size(dist, size)
    return pm.modelcontext(None).register_rv(sized, name, dims=dims or None, **kwargs)


def _cuts_support(prior: Prior, dist: Tensor) -> bool:
    """Whether a custom prior reaches past its limits, in which case the transform must hold it in."""
    probes = [
        limit * factor
        for limit, factor in zip(prior.limits, (0.999, 1.001), strict=True)
        if math.isfinite(limit)
    ]
    return any((pm.logp(dist, probe).eval(mode="FAST_COMPILE") > -np.inf).any() for probe in probes)


def declare_parameter(spec: Spec, name: str, dist: Tensor | None = None) -> Tensor:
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
        return register(variable, prior.dist, shape, dims, **bounded)
    if dist is None:
        dist = getattr(pm, prior.kind).dist(**prior.declared)
    if np.isfinite(prior.limits).any():
        lower = np.maximum(prior.limits[0], prior.arguments.get("lower", -np.inf))
        upper = np.minimum(prior.limits[1], prior.arguments.get("upper", np.inf))
        if "lower" in prior.arguments:
            dist = getattr(pm, prior.kind).dist(**prior.declared | {"lower": lower, "upper": upper})
        else:
            upper = np.minimum(upper, 1.0 if prior.kind == "Beta" else np.inf)
            dist = pm.Truncated.dist(dist, lower=lower, upper=upper if np.isfinite(upper) else None)
    return register(variable, dist, shape, dims)
