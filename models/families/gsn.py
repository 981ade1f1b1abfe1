"""n | z ~ Geometric(p) on 1, 2, ...;  x | z, n ~ N(origin + n mu, n Sigma).

By role, origin is the location, mu the drift, n the latent w, and p the shape.

symbol   default prior           conditional                        drawn by
z        Categorical(weights)    categorical, n integrated out      moves.allocate.draw_allocations
n        as above                the terms of the density's series  laws.geometric.draw_latent
Sigma    pooled InverseWishart   inverse Wishart                    moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal                             moves.regression.draw_coefficients
p        uniform, above 0.001    Beta                               moves.geometric_rate.draw_geometric_rate
                                 and slice, n summed out            moves.shape.slice_shape
weights  flat Dirichlet          Dirichlet                          moves.allocate.draw_weights
"""

from typing import Any

from mixzoo.custom_samplers.laws import Law, geometric
from mixzoo.custom_samplers.moves.geometric_rate import draw_geometric_rate
from mixzoo.models.distributions.densities import LOG_2PI
from mixzoo.models.families.gaussian import vague_priors
from mixzoo.models.family import Component, End, Family, Geometry, Latent, PublicDistribution, Scalar, Tensor
from mixzoo.models.moments import TrueMoments, spread_along
from mixzoo.models.on_demand import pm, pt
from mixzoo.models.parts.origin import CentresFromOrigin
from mixzoo.models.priors.prior import Prior

LIMITS = (1e-3, 1.0)  # the series' length grows as 1 / p


def log_density(geometry: Geometry, p: Tensor) -> Tensor:
    from mixzoo.models.distributions.series import log_series  # it loads PyTensor

    log_failure = pt.log(pt.maximum(1 - p, 1e-300))
    series = log_series(geometry.delta, geometry.q - 2 * log_failure, geometry.observed)
    return pt.log(p) - log_failure + geometry.skew - geometry.observed / 2 * LOG_2PI + series


def moments(component: Component, matrices: bool) -> TrueMoments:
    origin, mu, Sigma, p, _ = component
    return spread_along(origin + mu / p[:, None], Sigma, 1 / p, mu, (1 - p) / p**2, matrices)


LAW = Law(
    geometric.log_density,
    geometric.draw_latent,
    costly=True,
    conjugate=("Beta", draw_geometric_rate),
    resolved_q=4.0,
    # One component with small p can pose as several, and mu / 2 as mu.
    restarts=tuple((p, 1 / p) for p in (0.95, 0.75, 0.95, 0.5, 0.95, 0.25)),
)

FAMILY = Family(
    name="gsn",
    title="geometric skew normal",
    law=lambda d, options: LAW,
    log_density=log_density,
    location=None,
    drift="mu",
    shape=Scalar(
        "p",
        Prior("Beta", {"alpha": 1.0, "beta": 1.0}, LIMITS),
        start=0.95,
        support=(0, 1),
        limits=LIMITS,
        closed=(1,),
        ends={
            LIMITS[0]: End("The sum then has very many terms, and SAL is its limit: try sal_mixture."),
            1.0: End(
                "Such a component is normal, which needs no remedy; origin= sets where it may lean.", True
            ),
        },
    ),
    latent=Latent("n", lambda p, d: pm.Geometric.dist(p), lambda rng, p, d: rng.geometric(p)),
    options={"origin": "mean"},
    parts={"centres": CentresFromOrigin},
    moments=moments,
    typical_size=lambda p, d: 1 / p,
    # Data that really is a random sum from 0 has a spread comparable to its mean.
    variants=lambda centre, spread: [{"origin": 0}] if (abs(centre) < 5 * spread).all() else [],
    paper_priors=lambda d: vague_priors(d + 1, 1e-3, d),
)


class GSN(PublicDistribution):
    """The geometric skew normal: the sum of n draws from N(mu, Sigma), with n ~ Geometric(p) on 1, 2, ...

    The density is the sum over n of p (1 - p)**(n - 1) N(x; n mu, n Sigma). At p = 1 it is normal.

    Parameters
    ----------
    mu : array_like
        (d,) mean of one term.
    Sigma : array_like
        (d, d) covariance of one term.
    p : float
        In (0, 1]; the mean number of terms is 1 / p.

    Examples
    --------
    >>> dist = mixzoo.GSN.dist(mu=[0, 1], Sigma=np.eye(2), p=0.7)
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = FAMILY

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, p: Any, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "p": p}, **kwargs)
