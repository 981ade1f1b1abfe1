"""W | z ~ InverseGamma(nu / 2, nu / 2);  x | z, W ~ N(mu + W alpha, W Sigma).

symbol   default prior           conditional                            drawn by
z        Categorical(weights)    categorical, W integrated out          moves.allocate.draw_allocations
nu       Gamma(2, 0.1), above 1  slice, W integrated out                moves.shape.slice_shape
W        as above                GIG(-(nu + d) / 2, nu + delta, q)      laws.hyperbolic.draw_latent
Sigma    pooled InverseWishart   inverse Wishart                        moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal, with alpha                     moves.regression.draw_coefficients
alpha    N(0, Sigma / strength)  normal, with mu                        moves.regression.draw_coefficients
weights  flat Dirichlet          Dirichlet                              moves.allocate.draw_weights
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.laws.skew_t import STIRLING_FROM, skew_t_law
from mixzoo.models.distributions.densities import LOG_2PI
from mixzoo.models.families import student
from mixzoo.models.family import Family, Geometry, PublicDistribution, Tensor
from mixzoo.models.on_demand import pt

_NODES = np.linspace(0.0, 1.0, 64)
_DEPTH = 30.0  # the nodes reach to where the integrand's log has fallen by this much
_EVEN_WITHIN = 5.0  # and spread out beyond this distance from its mode
_NORMAL_FROM = 1e13  # a larger nu changes fewer digits than rounding does


def _reach(up: Tensor, down: Tensor) -> Tensor:
    """The last node's place, before the spreading; see `custom_samplers.maths.gig.reach`."""
    steep, gentle = _DEPTH / up, _DEPTH / down
    t = pt.minimum(pt.log1p(steep + pt.sqrt(2 * steep)), gentle + pt.sqrt(2 * gentle))
    return pt.arcsinh(t / _EVEN_WITHIN)


def _log_integral(up: Tensor, down: Tensor) -> Tensor:
    """Of exp(-up (e**t - 1 - t) - down (e**-t - 1 + t)), by the trapezoid rule, whose error falls geometrically.

    It is a Bessel function of order up - down, but PyTensor's own has no gradient in the order.
    """
    left, right = _reach(down, up), _reach(up, down)
    u = (left + right)[..., None] * _NODES - left[..., None]
    t = _EVEN_WITHIN * pt.sinh(u)
    heights = pt.exp(-up[..., None] * (pt.expm1(t) - t) - down[..., None] * (pt.expm1(-t) + t))
    return pt.log((heights * pt.cosh(u)).sum(axis=-1) * (left + right) * (_EVEN_WITHIN * _NODES[1]))


def log_density(geometry: Geometry, nu: Tensor) -> Tensor:
    """The integral over log W, centred on its mode, so that it holds at alpha = 0 and at any nu."""
    delta, skew, q, d, _ = geometry
    nu = pt.minimum(pt.cast(nu, "float64"), _NORMAL_FROM)
    half, order, square = nu / 2, (nu + d) / 2, (nu + delta) * (q + 1e-100)
    excess = square / (pt.sqrt(order**2 + square) + order)
    log_scaled_gamma = pt.switch(
        half < STIRLING_FROM,
        pt.gammaln(half) + half - half * pt.log(half),
        (LOG_2PI - pt.log(half)) / 2 + 1 / (12 * half),
    )
    peak = skew - excess + order * (pt.log1p((d + excess) / nu) - pt.log1p(delta / nu))
    return peak + _log_integral(order + excess / 2, excess / 2) - log_scaled_gamma - d * (LOG_2PI + 1) / 2


assert student.FAMILY.shape and student.FAMILY.latent
FAMILY = Family(
    name="skew_t",
    title="skew-t",
    law=lambda d, options: skew_t_law(d),
    log_density=log_density,
    drift="alpha",
    shape=replace(student.FAMILY.shape, closed=()),  # at nu = inf, alpha could not be told from mu
    latent=replace(student.FAMILY.latent, name="W"),
)


class SkewT(PublicDistribution):
    """The generalised hyperbolic skew-t: mu + W alpha + sqrt(W) N(0, Sigma), with W ~ InverseGamma(nu / 2, nu / 2).

    This is the skew-t of Aas and Haff, and not Azzalini's. At alpha = 0 it is Student's t. Otherwise the tail along
    alpha is heavier than the t's, and the others are lighter. The mean is mu + alpha nu / (nu - 2) if nu > 2,
    and the covariance is finite if nu > 4.

    Parameters
    ----------
    mu : array_like
        (d,) location.
    Sigma : array_like
        (d, d) scale matrix, positive definite.
    alpha : array_like
        (d,) direction and size of the skew.
    nu : float
        Degrees of freedom.

    Examples
    --------
    >>> dist = mixzoo.SkewT.dist(mu=[0, 1], Sigma=np.eye(2), alpha=[1, 0], nu=6)
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = FAMILY

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, alpha: Any, nu: Any, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "alpha": alpha, "nu": nu}, **kwargs)
