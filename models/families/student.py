"""tau2 | z ~ InverseGamma(nu / 2, nu / 2);  x | z, tau2 ~ N(mu, tau2 Sigma).

symbol   default prior           conditional                                   drawn by
z        Categorical(weights)    categorical, tau2 integrated out              moves.allocate.draw_allocations
nu       Gamma(2, 0.1), above 1  slice, tau2 integrated out                    moves.shape.slice_shape
tau2     as above                InverseGamma((nu + d) / 2, (nu + delta) / 2)  laws.student.draw_latent
Sigma    pooled InverseWishart   inverse Wishart                               moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal                                        moves.regression.draw_coefficients
weights  flat Dirichlet          Dirichlet                                     moves.allocate.draw_weights
"""

import math

import numpy as np
from scipy import special

from mixzoo.custom_samplers.laws.student import student_law
from mixzoo.models.distributions.densities import normal_log_density
from mixzoo.models.family import End, Family, Geometry, Latent, Scalar, Tensor
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.priors.prior import Prior


def log_density(geometry: Geometry, nu: Tensor) -> Tensor:
    finite, d = pt.switch(pt.isinf(nu), 1.0, nu), geometry.observed
    constant = pt.gammaln((finite + d) / 2) - pt.gammaln(finite / 2) - d / 2 * pt.log(finite * math.pi)
    value = constant - (finite + d) / 2 * pt.log1p(geometry.delta / finite)
    return pt.switch(pt.isinf(nu), normal_log_density(geometry), value)


def draw_latent(rng: np.random.Generator, nu: np.ndarray, d: int) -> np.ndarray:
    finite = np.where(np.isinf(nu), 1.0, nu)
    return np.where(np.isinf(nu), 1.0, finite / np.maximum(rng.chisquare(finite), 1e-150))


def radial_quantile(level: float, d: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """delta / d follows F(d, nu): the outlier rule of Lo and Gottardo."""
    return np.where(np.isinf(nu), special.chdtri(d, 1 - level), d * special.fdtri(d, nu, level))


FAMILY = Family(
    name="t",
    title="Student t",
    law=lambda d, options: student_law(d),
    log_density=log_density,
    shape=Scalar(
        "nu",
        Prior("Gamma", {"alpha": 2.0, "beta": 0.1}, (1.0, math.inf)),
        start=10.0,
        closed=(math.inf,),
        ends={
            1.0: End("The tails are as heavy as Cauchy's. Try noise=True for wild rows, or take logarithms.")
        },
    ),
    latent=Latent(
        "tau2", lambda nu, d: pm.InverseGamma.dist(nu / 2, nu / 2), draw_latent, reciprocal="weight"
    ),
    radial_quantile=radial_quantile,
)
