"""x | z has density 2 PowerExponential(x; mu, Sigma, beta) Phi(psi' Sigma**-1/2 (x - mu)). No latent.

By role, psi is the drift and beta the shape. Nothing is conjugate.

symbol   default prior                  conditional                   drawn by
z        Categorical(weights)           categorical                   moves.allocate.draw_allocations
mu       N(0, Sigma / strength)         Metropolis                    moves.power.move_power_component
psi      N(0, 64 / d) in each column    Metropolis                    moves.power.move_power_component
                                        and long jumps, z summed out  moves.power_jumps.reshape_component
Sigma    pooled InverseWishart          Metropolis                    moves.power.move_power_component
beta     LogNormal(0, 0.75), 0.1 to 20  Metropolis                    moves.power.move_power_component
weights  flat Dirichlet                 Dirichlet                     moves.allocate.draw_weights
"""

import math
from typing import Any

import numpy as np
from scipy import special

from mixzoo.custom_samplers.laws.power import POWER_EXPONENTIAL
from mixzoo.models.family import Component, End, Family, Geometry, PublicDistribution, Scalar, Tensor
from mixzoo.models.moments import TrueMoments, spread_along
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts.tilt import PowerLaw, TiltedCentres, polar_rotation
from mixzoo.models.priors.prior import Prior
from mixzoo.models.simulation import matrix_root

LIMITS = (0.1, 20.0)
_LEVELS = (np.arange(64) + 0.5) / 64


def log_density(geometry: Geometry, beta: Tensor) -> Tensor:
    d = geometry.d
    constant = pt.gammaln(1 + d / 2) - pt.gammaln(1 + d / (2 * beta)) - d / 2 * math.log(math.pi)
    symmetric = constant - d / (2 * beta) * math.log(2) - geometry.delta**beta / 2
    return symmetric + math.log(2) + pm.distributions.dist_math.normal_lcdf(0.0, 1.0, geometry.skew)


def draw_residual(rng: np.random.Generator, component: Component) -> np.ndarray:
    """Draw the symmetric law, then keep the sign with probability Phi."""
    beta, d = component.shape, component.Sigma.shape[-1]
    direction = rng.normal(size=(*beta.shape, d))
    # Gamma(a) as Gamma(a + 1) U**(1 / a), because a = d / (2 beta) can be small enough to underflow.
    radius = rng.gamma(d / (2 * beta) + 1, 2) ** (0.5 / beta) * rng.random(beta.shape) ** (1 / d)
    white = direction * (radius / np.linalg.norm(direction, axis=-1))[..., None]
    lower = matrix_root(component.Sigma)
    kept = rng.normal(size=beta.shape) < np.vecdot(component.drift, np.matvec(polar_rotation(lower), white))
    return np.matvec(lower, np.where(kept[..., None], white, -white))


def _inverse_symmetric_root(Sigma: Tensor) -> Tensor:
    """By the Denman-Beavers iteration: an eigendecomposition has no gradient where eigenvalues tie."""
    d = Sigma.shape[-1]
    size = pt.exp(2 * pt.log(pt.diagonal(pt.linalg.cholesky(Sigma), axis1=-2, axis2=-1)).sum(axis=-1) / d)
    root, inverse = Sigma / size[..., None, None], pt.zeros_like(Sigma) + pt.eye(d)
    for _ in range(14):  # enough for a condition number of 1e12
        root, inverse = 0.5 * (root + pt.linalg.inv(inverse)), 0.5 * (inverse + pt.linalg.inv(root))
    return inverse / pt.sqrt(size)[..., None, None]


def skew(component: Component, residual: Tensor) -> Tensor:
    eta = (_inverse_symmetric_root(component.Sigma) * component.drift[..., None, :]).sum(axis=-1)
    return (eta * residual).sum(axis=-1)


def typical_shift(psi: np.ndarray, w: np.ndarray, Sigma: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(w * np.einsum("...ii->...i", Sigma))
    return 0.8 * deviations * psi / np.sqrt(1 + np.vecdot(psi, psi))[..., None]


def moments(component: Component, matrices: bool) -> TrueMoments:
    """Tilting flips signs, so it keeps the second moments about mu, and moves the mean along Sigma**1/2 psi.

    With u the symmetric law's coordinate along psi, it moves by E|u| - 2 E[|u| Phi(-|psi| |u|)].
    """
    mu, psi, Sigma, beta, _ = component
    d, strength, half = mu.shape[-1], np.linalg.norm(psi, axis=1), 0.5 / beta
    radii = (2 * special.gammaincinv(d * half[:, None], _LEVELS)) ** half[:, None]
    cosines = np.sqrt(special.betaincinv(0.5, (d - 1) / 2, _LEVELS)) if d > 1 else np.ones(1)
    u = radii[:, :, None] * cosines
    # E|u| is exact, and the rest is a share of it, so that the errors of the grid cancel where the tilt is slight.
    mean_size = 2**half * special.poch(d * half, half) / (math.sqrt(math.pi) * special.poch(d / 2, 0.5))
    flipped = 2 * (u * special.ndtr(-strength[:, None, None] * u)).sum(axis=(1, 2)) / u.sum(axis=(1, 2))
    lower = matrix_root(Sigma)
    direction = (
        np.matvec(lower, np.vecmat(psi, polar_rotation(lower))) / np.maximum(strength, 1e-300)[:, None]
    )
    shift = (mean_size * (1 - flipped))[:, None] * direction
    size = 4**half * special.poch(d * half, 2 * half) / d
    return spread_along(mu + shift, Sigma, size, shift, -np.ones(len(mu)), matrices)


FAMILY = Family(
    name="mspe",
    title="skewed power exponential",
    law=lambda d, options: POWER_EXPONENTIAL,
    log_density=log_density,
    drift="psi",
    shape=Scalar(
        "beta",
        Prior("LogNormal", {"mu": 0.0, "sigma": 0.75}, LIMITS),
        start=1.0,
        limits=LIMITS,
        ends={
            LIMITS[0]: End("No power is low enough for these tails: try t_mixture, or noise=True."),
            LIMITS[1]: End("The rows end sharply. If they were cut off at a limit, give it as limits=."),
        },
    ),
    options={"skew": (True, False)},
    parts={"centres": TiltedCentres, "law": PowerLaw},
    suffixes={"E": ("beta",), "V": ()},  # the paper's fourth letter
    has_marginals=False,
    skew=skew,
    typical_shift=typical_shift,
    draw_residual=draw_residual,
    moments=moments,
    typical_size=lambda beta, d: (d / beta) ** (1 / beta) / d,  # delta**beta has mean d / beta
)


class MSPE(PublicDistribution):
    """The multivariate skewed power exponential: density proportional to exp(-delta**beta / 2) Phi(s).

    delta = (x - mu)' inv(Sigma) (x - mu) and s = psi' Sigma**-1/2 (x - mu), with the symmetric root.
    beta below 1 gives heavy tails, above 1 light ones; beta = 1 with psi = 0 is normal.

    Parameters
    ----------
    mu : array_like
        (d,) location.
    Sigma : array_like
        (d, d) scale matrix, positive definite.
    beta : float
        The tails' power.
    psi : array_like
        (d,) direction and strength of the skew.

    Examples
    --------
    >>> dist = mixzoo.MSPE.dist(mu=[0, 1], Sigma=np.eye(2), beta=0.8, psi=[2, 0])
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = FAMILY

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, beta: Any, psi: Any, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "beta": beta, "psi": psi}, **kwargs)
