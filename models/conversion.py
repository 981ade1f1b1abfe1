"""Between the kernels' flat, standardised parameters and named ones in the data's units."""

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.problem import unflatten
from mixzoo.models.family import Component
from mixzoo.models.parts import Values
from mixzoo.models.spec import Spec


def to_values(spec: Spec, design: Design, flat: np.ndarray) -> dict[str, np.ndarray]:
    """Every variable of `spec.dims`, with the leading axes of `flat`."""
    views = unflatten(design, flat)
    units = spec.frame.units(views["warp"])
    values = {name: value for part in spec.parts for name, value in part.read(views, units).items()}
    for name, prior in spec.priors.items():  # exactly as given, free of rounding
        if prior.is_fixed:
            values[spec.variable(name)] = np.broadcast_to(prior["value"], values[spec.variable(name)].shape)
    return {name: np.array(values[name]) for name in spec.dims}


def write_values(spec: Spec, design: Design, values: Values, flat: np.ndarray) -> None:
    """Write whichever variables `values` has into flat parameters with the same leading axes."""
    views, parts = unflatten(design, flat), spec.parts
    for part in parts.by_dependence:
        part.write(values, views)
    parts.warp.restore_digits(values, views)


def mean_draw(spec: Spec, design: Design, flats: np.ndarray) -> np.ndarray:
    """Taken in the kernels' units, which do not move with a warp."""
    mean = flats.mean(axis=0)
    for part in spec.parts:
        part.average(unflatten(design, flats), unflatten(design, mean))
    return mean


def components_of(spec: Spec, values: Values) -> Component:
    """One draw's parameters by role, each with a leading component axis."""
    scalars = {scalar.name: np.broadcast_to(values[scalar.name], spec.k) for scalar in spec.family.scalars}
    return spec.family.component(
        {**values, **scalars, "Sigma": spec.parts.covariance.sigma_of(values)}, spec.frame.origin
    )
