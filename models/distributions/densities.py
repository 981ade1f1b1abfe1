"""Log-densities in PyTensor: the parts that the families share."""

import math
from typing import Any

import numpy as np

from mixzoo.models.family import Component, Family, Geometry, Tensor
from mixzoo.models.on_demand import pt

LOG_2PI = math.log(2 * math.pi)


def _apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def measure(
    family: Family, x: Tensor, component: Component, seen: np.ndarray | None
) -> tuple[Geometry, Tensor]:
    """The rows' geometry, and the log of the determinant and Jacobian factors. `seen` masks missing cells."""
    Sigma, drift, d = component.Sigma, component.drift, x.shape[-1]
    mask: Any = 1.0 if seen is None else seen.astype(float)
    log_factor = 0.0
    if component.warp is not None:
        x, log_jacobian = family.warp.forward(x, component.warp[..., None])
        log_factor = (mask * log_jacobian).sum(axis=-1)
    if seen is not None:  # a missing column becomes an independent one that sits at its mean
        Sigma = Sigma * mask[..., :, None] * mask[..., None, :] + (1 - mask)[..., None] * np.eye(
            seen.shape[-1]
        )
    lower, residual = pt.linalg.cholesky(Sigma), (x - component.location) * mask
    whiten = pt.linalg.solve_triangular(lower, pt.eye(d), lower=True, b_ndim=2)
    white = _apply(whiten, residual)
    skew = q = pt.zeros(())
    if family.skew:
        skew = family.skew(component, residual)
    elif family.drift:
        white_drift = _apply(whiten, drift * mask)
        skew, q = (white * white_drift).sum(axis=-1), (white_drift**2).sum(axis=-1)
    geometry = Geometry((white**2).sum(axis=-1), skew, q, d if seen is None else mask.sum(axis=-1), d)
    return geometry, log_factor - pt.log(pt.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)


def normal_log_density(geometry: Geometry, w: Tensor = 1.0) -> Tensor:
    """Given the latent."""
    delta, skew, q, observed, _ = geometry
    return skew - 0.5 * (delta / w + q * w + observed * (LOG_2PI + pt.log(pt.cast(w, "float64"))))


def log_gig_integral(order: Tensor, chi: Tensor, psi: Tensor) -> Tensor:
    """The log normaliser of GIG(order, chi, psi), finite at chi = 0 when order > 0."""
    order = pt.cast(order, "float64")
    safe_chi = pt.switch(chi > 1e-60, chi, 1.0)
    x = pt.sqrt(safe_chi * psi)
    value = math.log(2) + 0.5 * order * pt.log(safe_chi / psi) + pt.log(pt.kve(order, x)) - x
    positive_order = pt.switch(order > 0, order, 1.0)
    at_zero = pt.switch(order > 0, pt.gammaln(positive_order) - positive_order * pt.log(psi / 2), np.inf)
    return pt.switch(chi > 1e-60, value, at_zero)


def hyperbolic_log_density(geometry: Geometry, order: Tensor, chi: Tensor, psi: Tensor) -> Tensor:
    """With w ~ GIG(order, chi, psi) integrated out."""
    delta, skew, q, observed, _ = geometry
    chi, psi = pt.cast(chi, "float64"), pt.cast(psi, "float64")
    given_row = log_gig_integral(order - observed / 2, chi + delta, psi + q)
    return skew - 0.5 * observed * LOG_2PI + given_row - log_gig_integral(order, chi, psi)
