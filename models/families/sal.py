"""W ~ Exponential(1);  x | z, W ~ N(mu + W alpha, W Sigma).

For d >= 2 that density is infinite at mu, and tied rows make the posterior improper. The mixture
therefore takes W ~ GIG(1, EPSILON, 2), which only adds EPSILON to each squared distance.

symbol   default prior           conditional                             drawn by
z        Categorical(weights)    categorical, W integrated out           moves.allocate.draw_allocations
W        as above                GIG(1 - d / 2, EPSILON + delta, 2 + q)  laws.hyperbolic.draw_latent
Sigma    pooled InverseWishart   inverse Wishart                         moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal, with alpha                      moves.regression.draw_coefficients
alpha    N(0, Sigma / strength)  normal, with mu                         moves.regression.draw_coefficients
weights  flat Dirichlet          Dirichlet                               moves.allocate.draw_weights
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.laws import Law, hyperbolic
from mixzoo.custom_samplers.laws.mixing import GIGParameters, gig_mixing
from mixzoo.custom_samplers.maths.gig_arrays import draw_gig
from mixzoo.models.distributions.densities import hyperbolic_log_density
from mixzoo.models.family import Family, Latent, PublicDistribution, Tensor
from mixzoo.models.on_demand import OnDemand

_gig = OnDemand("mixzoo.models.distributions.gig")
EPSILON = 1e-6

LAW = Law(
    hyperbolic.log_density,
    hyperbolic.draw_latent,
    mixing=gig_mixing(lambda _: GIGParameters(order=1, chi=EPSILON, psi=2)),
    costly=True,
)

FAMILY = Family(
    name="sal",
    title="shifted asymmetric Laplace",
    law=lambda d, options: LAW,
    log_density=lambda geometry, _: hyperbolic_log_density(geometry, 1.0, EPSILON, 2.0),
    drift="alpha",
    latent=Latent(
        "W",
        lambda _, d: _gig.GIG.dist(1.0, EPSILON, 2.0),
        lambda rng, shape, d: draw_gig(rng, 1.0, np.full(shape.shape, EPSILON), 2.0),
    ),
    set_back=1e-3,
)
_PURE = replace(
    FAMILY,
    log_density=lambda geometry, _: hyperbolic_log_density(geometry, 1.0, 0.0, 2.0),
    latent=Latent(
        "W",
        lambda _, d: _gig.GIG.dist(1.0, 0.0, 2.0),
        lambda rng, shape, d: rng.exponential(size=shape.shape),
    ),
)


class SAL(PublicDistribution):
    """The shifted asymmetric Laplace: mu + W alpha + sqrt(W) N(0, Sigma), with W ~ Exponential(1).

    The mean is mu + alpha, and the covariance Sigma + alpha alpha'. For d >= 2 the density is infinite at mu.

    Parameters
    ----------
    mu : array_like
        (d,) location.
    Sigma : array_like
        (d, d) scale matrix, positive definite.
    alpha : array_like
        (d,) direction and size of the skew.

    Examples
    --------
    >>> dist = mixzoo.SAL.dist(mu=[0, 1], Sigma=np.eye(2), alpha=[1, 0])
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = _PURE

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, alpha: Any, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "alpha": alpha}, **kwargs)
