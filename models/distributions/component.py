"""One family's component as an ordinary PyMC distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, DistributionMeta, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from mixzoo.models.distributions.densities import measure
from mixzoo.models.families import DISTRIBUTIONS
from mixzoo.models.family import Family, PublicDistribution, Tensor
from mixzoo.models.simulation import draw_rows

#: By the op's name, so that the op itself pickles as plain text.
_FAMILIES = {name: each.family for name, each in DISTRIBUTIONS.items()}


def _parameters(family: Family) -> dict[str, str]:
    """Names, in the op's order, with their core shapes."""
    scalars = {scalar.name: "()" for scalar in family.scalars}
    return {**dict.fromkeys(family.vectors, "(d)"), "Sigma": "(d,d)", **scalars}


class ComponentRV(RandomVariable):
    @property
    def _print_name(self) -> tuple[str, str]:
        return self.name, f"\\operatorname{{{self.name}}}"

    def values(self, parameters: Any) -> dict[str, Any]:
        return dict(zip(_parameters(_FAMILIES[self.name]), parameters, strict=True))

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        if size is None:
            cores = zip(parameters, self.ndims_params, strict=True)
            size = np.broadcast_shapes(*(value.shape[: value.ndim - core] for value, core in cores))
        family = _FAMILIES[self.name]
        return draw_rows(family, rng, family.component(self.values(parameters)), tuple(size))


@_logprob.register(ComponentRV)
def _component_logp(
    op: ComponentRV, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any
) -> Tensor:
    family, named = _FAMILIES[op.name], op.values(parameters)
    component = family.component(named)
    geometry, log_factor = measure(family, values[0], component, None)
    value = family.log_density(geometry, component.shape) + log_factor
    for scalar in family.scalars:
        (low, high), given = scalar.support, named[scalar.name]
        above = given >= low if low in scalar.closed else given > low
        value = check_parameters(value, above, given <= high, msg=f"{low:g} < {scalar.name} <= {high:g}")
    pivots = pt.diagonal(pt.linalg.cholesky(component.Sigma), axis1=-2, axis2=-1)
    return check_parameters(value, pivots > 0, msg="Sigma is positive definite")


@_support_point.register(ComponentRV)
def _component_support_point(op: ComponentRV, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    named = op.values(parameters)
    if _FAMILIES[op.name].warp.scalars:
        return pt.ones(rv.shape)
    # Off the location, where a density may have a cusp or a pole.
    return pt.broadcast_to(
        named["mu"] + 0.1 * pt.sqrt(pt.diagonal(named["Sigma"], axis1=-2, axis2=-1)), rv.shape
    )


class ComponentDistribution(Continuous):
    @classmethod
    def from_values(cls, values: dict[str, Any], **kwargs: Any) -> Tensor:
        names = _parameters(_FAMILIES[cls.rv_op.name])
        tensors = [pt.as_tensor_variable(values[name]).astype("float64") for name in names]
        for name, tensor, core in zip(names, tensors, cls.rv_op.ndims_params, strict=True):
            if tensor.ndim < core:
                raise ValueError(f"{name} must have shape {names[name]}, even when d is 1.")
        return super().dist(tensors, **kwargs)


def _complete(outline: type[PublicDistribution]) -> type:
    name, signature = outline.__name__, ",".join(_parameters(outline.family).values()) + "->(d)"
    members = {
        "__doc__": outline.__doc__,
        "__module__": "mixzoo",
        "dist": vars(outline)["dist"],
        "rv_op": ComponentRV(name=name, signature=signature, dtype="floatX"),
    }
    return DistributionMeta(name, (ComponentDistribution,), members)


globals().update({name: _complete(outline) for name, outline in DISTRIBUTIONS.items()})
