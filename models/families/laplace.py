"""tau2 | z ~ Gamma((d + 1) / 2, rate lambda2 / 2);  x | z, tau2 ~ N(mu, tau2 Sigma).

symbol   default prior           conditional                       drawn by
z        Categorical(weights)    categorical, tau2 integrated out  moves.allocate.draw_allocations
tau2     as above                GIG(1 / 2, delta, lambda2)        laws.hyperbolic.draw_latent
                                 or the paper's ARMS               laws.hyperbolic.draw_latent_by_arms
Sigma    pooled InverseWishart   inverse Wishart                   moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)  normal                            moves.regression.draw_coefficients
lambda2  fixed at 2              Gamma, under a Gamma prior        moves.shape.draw_gamma_rate
weights  flat Dirichlet          Dirichlet                         moves.allocate.draw_weights
"""

from collections.abc import Mapping
from typing import Any

from mixzoo.custom_samplers.laws import Law, hyperbolic
from mixzoo.custom_samplers.laws.mixing import GIGParameters, gig_mixing
from mixzoo.custom_samplers.moves.shape import draw_gamma_rate
from mixzoo.models.distributions.densities import hyperbolic_log_density
from mixzoo.models.families.gaussian import vague_priors
from mixzoo.models.family import Family, Latent, PublicDistribution, Scalar, Tensor
from mixzoo.models.on_demand import pm
from mixzoo.models.priors.prior import fixed


def law(d: int, options: Mapping[str, Any]) -> Law:
    return Law(
        hyperbolic.log_density,
        hyperbolic.draw_latent_by_arms if options["latent_step"] == "arms" else hyperbolic.draw_latent,
        mixing=gig_mixing(lambda lambda2: GIGParameters(order=(d + 1) / 2, chi=0, psi=lambda2)),
        ridge=(1.0, 0.0),  # the likelihood sees only Sigma / lambda2
        conjugate=("Gamma", draw_gamma_rate),
    )


FAMILY = Family(
    name="laplace",
    title="M-Laplace",
    law=law,
    log_density=lambda geometry, lambda2: hyperbolic_log_density(
        geometry, (geometry.d + 1) / 2, 0.0, lambda2
    ),
    shape=Scalar("lambda2", fixed(2.0), start=2.0),
    latent=Latent(
        "tau2",
        lambda lambda2, d: pm.Gamma.dist((d + 1) / 2, lambda2 / 2),
        lambda rng, lambda2, d: rng.gamma((d + 1) / 2, 2 / lambda2),
    ),
    options={"latent_step": ("exact", "arms")},
    typical_size=lambda lambda2, d: (d + 1) / lambda2,
    paper_priors=lambda d: vague_priors(d + 3, 1e-6, d),  # the paper's 5 degrees of freedom at d = 2
)


class MLaplace(PublicDistribution):
    """The multivariate Laplace distribution, with density proportional to exp(-sqrt(lambda2 * delta)).

    delta = (x - mu)' inv(Sigma) (x - mu). The covariance is (d + 1) Sigma / lambda2.

    Parameters
    ----------
    mu : array_like
        (d,) location.
    Sigma : array_like
        (d, d) scale matrix, positive definite.
    lambda2 : float, default 2
        The squared rate of decay.

    Examples
    --------
    >>> dist = mixzoo.MLaplace.dist(mu=[0, 1], Sigma=np.eye(2))
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = FAMILY

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, lambda2: Any = 2.0, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "lambda2": lambda2}, **kwargs)
