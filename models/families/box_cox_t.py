"""(sign(x) |x|**lam - 1) / lam follows the t family. Its mu and Sigma live on that transformed scale."""

from dataclasses import replace
from typing import Any

from mixzoo.models.families import student
from mixzoo.models.family import PublicDistribution, Scalar, Tensor
from mixzoo.models.parts.box_cox import BoxCoxPart, BoxCoxWarp
from mixzoo.models.priors.prior import Prior

# Below 0 the density does not integrate to 1.
POWER_PRIOR = Prior("TruncatedNormal", {"mu": 1.0, "sigma": 1.0, "lower": 0.0, "upper": 3.0})

FAMILY = replace(
    student.FAMILY,
    name="tbc",
    title="Box-Cox t",
    warp=BoxCoxWarp([Scalar("lam", POWER_PRIOR, start=1.0, shared=True, closed=(0.0,))]),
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
