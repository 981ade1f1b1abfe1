"""W | z ~ InverseGaussian(mean 1, shape kappa);  x | z, W ~ N(mu + W alpha, W Sigma).

symbol   default prior           conditional                                  drawn by
z        Categorical(weights)    categorical, W integrated out                moves.allocate.draw_allocations
kappa    LogNormal(1, 1)         slice, W integrated out                      moves.shape.slice_shape
W        as above                GIG(-(d + 1) / 2, kappa + delta, kappa + q)  laws.hyperbolic.draw_latent
Sigma    pooled InverseWishart   inverse Wishart                              moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal, with alpha                           moves.regression.draw_coefficients
alpha    N(0, Sigma / strength)  normal, with mu                              moves.regression.draw_coefficients
weights  flat Dirichlet          Dirichlet                                    moves.allocate.draw_weights
"""

from typing import Any

from mixzoo.custom_samplers.laws import Law, hyperbolic
from mixzoo.custom_samplers.laws.mixing import GIGParameters, gig_mixing
from mixzoo.models.distributions.densities import hyperbolic_log_density
from mixzoo.models.family import Family, Latent, PublicDistribution, Scalar, Tensor
from mixzoo.models.on_demand import pm
from mixzoo.models.priors.prior import Prior

LAW = Law(
    hyperbolic.log_density,
    hyperbolic.draw_latent,
    mixing=gig_mixing(lambda kappa: GIGParameters(order=-1 / 2, chi=kappa, psi=kappa)),
    costly=True,
)

FAMILY = Family(
    name="nig",
    title="normal inverse Gaussian",
    law=lambda d, options: LAW,
    log_density=lambda geometry, kappa: hyperbolic_log_density(geometry, -0.5, kappa, kappa),
    drift="alpha",
    shape=Scalar("kappa", Prior("LogNormal", {"mu": 1.0, "sigma": 1.0}), start=3.0),
    latent=Latent(
        "W", lambda kappa, d: pm.Wald.dist(mu=1.0, lam=kappa), lambda rng, kappa, d: rng.wald(1.0, kappa)
    ),
)


class NIG(PublicDistribution):
    """The normal inverse Gaussian: mu + W alpha + sqrt(W) N(0, Sigma), W inverse Gaussian with mean 1, shape kappa.

    The mean is mu + alpha, and the covariance Sigma + alpha alpha' / kappa. Small kappa gives heavy tails.

    Parameters
    ----------
    mu : array_like
        (d,) location.
    Sigma : array_like
        (d, d) scale matrix, positive definite.
    alpha : array_like
        (d,) direction and size of the skew.
    kappa : float
        The shape of W.

    Examples
    --------
    >>> dist = mixzoo.NIG.dist(mu=[0, 1], Sigma=np.eye(2), alpha=[1, 0], kappa=2)
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = FAMILY

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, alpha: Any, kappa: Any, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "alpha": alpha, "kappa": kappa}, **kwargs)
