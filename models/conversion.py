"""Between the kernels' flat, standardised parameters and named ones in the data's units."""

from collections.abc import Mapping

import numpy as np

from mixzoo.custom_samplers.problem import unflatten
from mixzoo.custom_samplers.state import DRIFT, LOCATION, SHARED_AXES, Design
from mixzoo.models.family import Component
from mixzoo.models.simulation import box_cox, inverse_box_cox, matrix_root, polar_rotation
from mixzoo.models.spec import Spec

Values = Mapping[str, np.ndarray]


def outer(stretch: np.ndarray) -> np.ndarray:
    return stretch[..., :, None] * stretch[..., None, :]


def _tilt_rotation(sigma: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L and R with psi = R L' eta, for the kernels' sigma = L L'."""
    lower = matrix_root(sigma)
    return lower, polar_rotation(stretch[..., None] * lower)


def _structure_unit(spec: Spec, stretch: np.ndarray) -> np.ndarray:
    """A structure's own parameters are in the data's units, unless those move with the Box-Cox power."""
    return np.ones(spec.d) if spec.frame.moves else stretch.reshape(-1, spec.d)[0]


def to_values(spec: Spec, design: Design, flat: np.ndarray) -> dict[str, np.ndarray]:
    """Every variable of `spec.dims`, with the leading axes of `flat`."""
    parts, family, structure = unflatten(design, flat), spec.family, spec.structure
    shift, stretch = spec.frame.units(parts["lam"])
    unit, weights = _structure_unit(spec, stretch), parts["weights"][..., :-1]
    location, drift = parts["coefficients"][..., LOCATION, :, :], parts["coefficients"][..., DRIFT, :, :]
    values = {
        "weights": weights,
        "noise_weight": parts["weights"][..., -1],
        "relative_weights": weights / weights.sum(axis=-1, keepdims=True),
        "Sigma": (parts["sigma"] + parts["sigma"].mT) * (0.5 * outer(stretch)),
        "Sigma_shared": parts["sigma"][..., 0, :, :] * outer(unit),
        "orientation": parts["orientation"][..., 0, :, :]
        if structure.axes == SHARED_AXES
        else parts["orientation"],
        "log_pooling": parts["log_pooling"][..., 0],
        "pooled_scale": parts["pooled_scale"],
    }
    values |= {name: parts["strength"][..., row] for name, row in spec.strengths.items()}
    if family.location:
        values[family.location] = shift + stretch * location
    if family.drift and family.tilts:
        lower, rotation = _tilt_rotation(parts["sigma"], stretch)
        values[family.drift] = np.matvec(rotation, np.vecmat(drift, lower))
    elif family.drift:
        values[family.drift] = stretch * drift
    for scalar, part in ((family.shape, "shape"), (family.power, "lam")):
        if scalar:
            values[scalar.name] = parts[part][..., 0] if scalar.name in spec.shared else parts[part]
    if family.power:
        scaled_shift, spread = spec.frame.scaled_units(parts["lam"])
        values["center"] = spec.frame.scale * inverse_box_cox(
            scaled_shift + spread * location, parts["lam"][..., None]
        )
    if not structure.full:
        variances = parts["variances"] * unit**2
        variances = variances[..., 0, :] if structure.shared else variances
        values["variances"] = variances[..., 0] if structure.spherical else variances
    for name, prior in spec.priors.items():  # exactly as given, free of rounding
        if prior.is_fixed:
            values[spec.variable(name)] = np.broadcast_to(prior["value"], values[spec.variable(name)].shape)
    return {name: np.array(values[name]) for name in spec.dims}


def _per_component(spec: Spec, name: str, values: Values) -> np.ndarray:
    value, dims = np.asarray(values[name], float), spec.dims[name]
    return value if "component" in dims else np.expand_dims(value, -1 - len(dims))


def _write_covariance(spec: Spec, values: Values, parts: Values, stretch: np.ndarray) -> None:
    unit = _structure_unit(spec, stretch)
    if "orientation" in values:
        parts["orientation"][:] = _per_component(spec, "orientation", values)
    if "variances" in values:
        variances = _per_component(spec, "variances", values)
        parts["variances"][:] = (variances[..., None] if spec.structure.spherical else variances) / unit**2
        axes = parts["orientation"] if parts["orientation"].size else np.eye(spec.d)
        parts["sigma"][:] = (axes * parts["variances"][..., None, :]) @ axes.mT
    if "Sigma_shared" in values:
        parts["sigma"][:] = _per_component(spec, "Sigma_shared", values) / outer(unit)
    if "Sigma" in values:
        parts["sigma"][:] = values["Sigma"] / outer(stretch)


def write_values(spec: Spec, design: Design, values: Values, flat: np.ndarray) -> None:
    """Write whichever variables `values` has into flat parameters with the same leading axes."""
    parts, family = unflatten(design, flat), spec.family
    for scalar, part in ((family.shape, "shape"), (family.power, "lam")):
        if scalar and scalar.name in values:
            parts[part][:] = _per_component(spec, scalar.name, values)
    for name, row in spec.strengths.items():
        parts["strength"][..., row] = values.get(name, parts["strength"][..., row])
    if "log_pooling" in values:
        parts["log_pooling"][..., 0] = values["log_pooling"]
    if "pooled_scale" in values:
        parts["pooled_scale"][:] = values["pooled_scale"]
    weights = parts["weights"]
    weights[..., -1] = values.get("noise_weight", weights[..., -1])
    shares = np.asarray(values.get("weights", values.get("relative_weights", weights[..., :-1])))
    weights[..., :-1] = shares / shares.sum(axis=-1, keepdims=True) * (1 - weights[..., -1:])
    shift, stretch = spec.frame.units(parts["lam"])
    _write_covariance(spec, values, parts, stretch)
    location, drift = parts["coefficients"][..., LOCATION, :, :], parts["coefficients"][..., DRIFT, :, :]
    if family.location is None:
        location[:] = (spec.frame.origin - shift) / stretch
    elif family.location in values:
        location[:] = (values[family.location] - shift) / stretch
    if "center" in values:  # on tiny data, mu is -1 / lam to all its digits
        scaled_shift, spread = spec.frame.scaled_units(parts["lam"])
        from_centre = (
            box_cox(values["center"] / spec.frame.scale, parts["lam"][..., None]) - scaled_shift
        ) / spread
        location[:] = np.where(np.abs(shift) > 1e6 * stretch, from_centre, location)
    if family.drift is None or family.drift not in values:
        return
    if family.tilts:
        lower, rotation = _tilt_rotation(parts["sigma"], stretch)
        drift[:] = np.linalg.solve(lower.mT, np.vecmat(values[family.drift], rotation)[..., None])[..., 0]
    else:
        drift[:] = values[family.drift] / stretch


def components_of(spec: Spec, values: Values) -> Component:
    """One draw's parameters by role, each with a leading component axis."""
    scalars = {scalar.name: np.broadcast_to(values[scalar.name], spec.k) for scalar in spec.family.scalars}
    return spec.family.component({**values, **scalars}, spec.frame.origin)
