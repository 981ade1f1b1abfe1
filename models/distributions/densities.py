"""Log-densities in PyTensor: the parts that the families share."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from mixzoo.models.family import Component, Family, Geometry, Tensor

LOG_2PI = math.log(2 * math.pi)


def box_cox(x: Tensor, lam: Tensor) -> Tensor:
    """(sign(x) |x|**lam - 1) / lam, with its value and gradient continuous at lam = 0."""
    log_size = pt.log(pt.abs(x))
    t, safe_lam = lam * log_size, pt.switch(pt.eq(lam, 0), 1.0, lam)
    value = pt.switch(pt.abs(t) < 1e-5, log_size * (1 + t / 2 + t * t / 6), pt.expm1(t) / safe_lam)
    return pt.switch(x >= 0, value, -value - 2 / safe_lam)


def _apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def _inverse_symmetric_root(Sigma: Tensor) -> Tensor:
    """By the Denman-Beavers iteration: an eigendecomposition has no gradient where eigenvalues tie."""
    d = Sigma.shape[-1]
    size = pt.exp(2 * pt.log(pt.diagonal(pt.linalg.cholesky(Sigma), axis1=-2, axis2=-1)).sum(axis=-1) / d)
    root, inverse = Sigma / size[..., None, None], pt.zeros_like(Sigma) + pt.eye(d)
    for _ in range(14):  # enough for a condition number of 1e12
        root, inverse = 0.5 * (root + pt.linalg.inv(inverse)), 0.5 * (inverse + pt.linalg.inv(root))
    return inverse / pt.sqrt(size)[..., None, None]


def measure(
    family: Family, x: Tensor, component: Component, seen: np.ndarray | None
) -> tuple[Geometry, Tensor]:
    """The rows' geometry, and the log of the determinant and Jacobian factors. `seen` masks missing cells."""
    Sigma, drift, d = component.Sigma, component.drift, x.shape[-1]
    mask: Any = 1.0 if seen is None else seen.astype(float)
    log_factor = 0.0
    if component.lam is not None:
        lam = component.lam[..., None]
        log_jacobian = pt.switch(pt.eq(lam, 1), 0.0, (lam - 1) * pt.log(pt.abs(x)))
        log_factor = (mask * pt.switch((x < 0) & pt.eq(lam, 0), -np.inf, log_jacobian)).sum(axis=-1)
        x = box_cox(x, lam)
    if seen is not None:  # a missing column becomes an independent one that sits at its mean
        Sigma = Sigma * mask[..., :, None] * mask[..., None, :] + (1 - mask)[..., None] * np.eye(
            seen.shape[-1]
        )
    lower, residual = pt.linalg.cholesky(Sigma), (x - component.location) * mask
    whiten = pt.linalg.solve_triangular(lower, pt.eye(d), lower=True, b_ndim=2)
    white = _apply(whiten, residual)
    skew = q = pt.zeros(())
    if family.tilts:
        skew = (_apply(_inverse_symmetric_root(Sigma), drift) * residual).sum(axis=-1)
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
