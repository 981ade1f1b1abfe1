"""(sign(x) |x|**lam - 1) / lam follows the t family. Its mu and Sigma live on that transformed scale.

The paper's u is 1 / tau2.

symbol   default prior                 conditional                       drawn by
z        Categorical(weights)          categorical, tau2 integrated out  moves.allocate.draw_allocations
nu       Gamma(2, 0.1), above 1        slice, tau2 integrated out        moves.shape.slice_shape
tau2     InverseGamma(nu / 2, nu / 2)  inverse gamma, as for t           laws.student.draw_latent
lam      N(1, 1), from 0 to 3          slice, without mu and Sigma       moves.box_cox.slice_power
Sigma    pooled InverseWishart         inverse Wishart                   moves.covariance.draw_all_covariances
mu       N(0, Sigma / strength)        normal                            moves.regression.draw_coefficients
weights  flat Dirichlet                Dirichlet                         moves.allocate.draw_weights
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.models.families import student
from mixzoo.models.family import Component, End, PublicDistribution, Scalar, Tensor
from mixzoo.models.moments import TrueMoments, as_matrix, diagonal
from mixzoo.models.parts.box_cox import BoxCoxPart, BoxCoxWarp, inverse_box_cox
from mixzoo.models.priors.prior import Prior
from mixzoo.models.simulation import outer

# Below 0 the density does not integrate to 1.
POWER_PRIOR = Prior("TruncatedNormal", {"mu": 1.0, "sigma": 1.0, "lower": 0.0, "upper": 3.0})

_AT_THE_LOG = End(
    "The columns need a logarithm, or more than one. If they are positive, fix it with priors={'lam': 0}; if skew "
    "remains, subtract their floor first, or try nig_mixture."
)
_STEPS = np.linspace(-4, 4, 81)
_NODES = np.sinh(np.sinh(_STEPS))  # dense near 0, and reaching 1e11


def _weights(nu: np.ndarray, every: int = 1) -> np.ndarray:
    """(k, nodes) that turn a sum over the nodes into a mean over the standard t."""
    nu = np.minimum(nu, 1e12)[:, None]
    weights = (np.exp(-(nu + 1) / 2 * np.log1p(_NODES**2 / nu)) * np.hypot(1, _NODES) * np.cosh(_STEPS))[
        :, ::every
    ]
    return weights / weights.sum(axis=1, keepdims=True)


def _correlations(component: Component) -> np.ndarray:
    """Given one coordinate of a t, another is a t with one more degree of freedom."""
    mu, _, Sigma, nu, lam = component
    t, scales, lam = _NODES[::2], np.sqrt(diagonal(Sigma)), lam[:, None, None]
    rho = (as_matrix(Sigma) / outer(scales)).clip(-1, 1)
    first, second = _weights(nu, 2), _weights(nu + 1, 2)
    offsets = np.sqrt(1 + (t**2 - 1) / (nu[:, None] + 1))[..., None] * t
    x = inverse_box_cox(mu[..., None] + scales[..., None] * t, lam)
    x -= x @ first[..., None]
    products = np.empty(rho.shape)
    for column in range(mu.shape[1]):
        slope = rho[:, column, :, None, None]
        y = mu[..., None, None] + scales[..., None, None] * (
            slope * t[:, None] + np.sqrt(1 - slope**2) * offsets[:, None]
        )
        given = np.einsum("kcab,kb->kca", inverse_box_cox(y, lam[..., None]), second)
        products[:, column] = np.einsum("kca,ka->kc", given, x[:, column] * first)
    return (products + products.mT) / 2 / outer(np.sqrt(diagonal(products)))


def moments(component: Component, matrices: bool) -> TrueMoments:
    """By quadrature. x grows as the t to the power 1 / lam, so it has the moments below nu lam."""
    mu, _, Sigma, nu, lam = component
    order = np.where(np.isinf(nu), np.inf, np.minimum(nu, 1e300) * lam)[:, None]
    x = inverse_box_cox(mu[..., None] + np.sqrt(diagonal(Sigma))[..., None] * _NODES, lam[:, None, None])
    means = np.where(order > 1, np.matvec(x, _weights(nu)), np.nan)
    variances = np.where(order > 2, np.matvec((x - means[..., None]) ** 2, _weights(nu)), np.nan)
    return TrueMoments(
        means, variances, _correlations(component) * outer(np.sqrt(variances)) if matrices else None
    )


FAMILY = replace(
    student.FAMILY,
    name="tbc",
    title="Box-Cox t",
    warp=BoxCoxWarp(
        [Scalar("lam", POWER_PRIOR, start=1.0, shared=True, closed=(0.0,), ends={0.0: _AT_THE_LOG})]
    ),
    moments=moments,
    parts={"warp": BoxCoxPart},
)


class BoxCoxT(PublicDistribution):
    """x such that (sign(x) |x|**lam - 1) / lam is multivariate t with location mu, scale Sigma and nu degrees.

    lam = 0 is the logarithm, and needs x > 0. nu = inf gives the normal version.

    Parameters
    ----------
    mu : array_like
        (d,) location.
    Sigma : array_like
        (d, d) scale matrix, positive definite.
    nu : float
        Degrees of freedom.
    lam : float
        The power, 0 or more.

    Examples
    --------
    >>> dist = mixzoo.BoxCoxT.dist(mu=[0, 1], Sigma=np.eye(2), nu=5, lam=0.5)
    >>> pm.draw(dist, 5, random_seed=1).shape
    (5, 2)
    """

    family = FAMILY

    @classmethod
    def dist(cls, mu: Any, Sigma: Any, nu: Any, lam: Any, **kwargs: Any) -> Tensor:
        return cls.from_values({"mu": mu, "Sigma": Sigma, "nu": nu, "lam": lam}, **kwargs)
