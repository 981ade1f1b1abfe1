"""Distributions over matrices that PyMC lacks."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.transforms import CholeskyCovTransform, _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from mixzoo.models.family import Tensor


class InverseWishartRV(RandomVariable):
    name = "inverse_wishart"
    signature = "(),(d,d)->(d,d)"
    dtype = "floatX"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, nu: np.ndarray, scale: np.ndarray, size: Any) -> np.ndarray:
        d = scale.shape[-1]
        size = np.broadcast_shapes(np.shape(nu), scale.shape[:-2]) if size is None else tuple(size)
        diagonal = np.sqrt(rng.chisquare(np.asarray(nu)[..., None] - np.arange(d), (*size, d)))
        bartlett = np.tril(rng.normal(size=(*size, d, d)), -1) + diagonal[..., None] * np.eye(d)
        root = np.linalg.cholesky(scale) @ np.linalg.inv(bartlett).mT
        return root @ root.mT


def _log_det(lower: Tensor) -> Tensor:
    return 2 * pt.log(pt.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)


class InverseWishart(Continuous):
    """The inverse Wishart distribution, the conjugate prior of a covariance matrix.

    The density is proportional to |X|**(-(nu + d + 1) / 2) exp(-tr(scale inv(X)) / 2), and the mean is
    scale / (nu - d - 1).

    Parameters
    ----------
    nu : float
        Degrees of freedom, any real number above d - 1.
    scale : array_like
        (d, d), positive definite.

    Examples
    --------
    >>> pm.draw(mixzoo.InverseWishart.dist(5, np.eye(2)), random_seed=1).shape
    (2, 2)
    """

    rv_op = InverseWishartRV()

    @classmethod
    def dist(cls, nu: Any, scale: Any, **kwargs: Any) -> Tensor:
        nu, scale = (pt.as_tensor_variable(value).astype("float64") for value in (nu, scale))
        if scale.ndim < 2:
            raise ValueError("scale must be a (d, d) matrix, such as np.eye(d).")
        return super().dist([nu, scale], **kwargs)

    def support_point(rv: Tensor, size: Any, nu: Tensor, scale: Tensor) -> Tensor:
        return pt.broadcast_to(scale / nu[..., None, None], rv.shape)

    def logp(value: Tensor, nu: Tensor, scale: Tensor) -> Tensor:
        d = value.shape[-1]
        lower, scale_lower = pt.linalg.cholesky(value), pt.linalg.cholesky(scale)
        trace = (pt.linalg.solve_triangular(lower, scale_lower, lower=True, b_ndim=2) ** 2).sum(axis=(-2, -1))
        log_gamma = pt.gammaln((nu[..., None] - pt.arange(d)) / 2).sum(axis=-1) + d * (d - 1) / 4 * math.log(
            math.pi
        )
        density = (
            nu * (_log_det(scale_lower) - d * math.log(2)) - (nu + d + 1) * _log_det(lower) - trace
        ) / 2
        density = pt.switch(pt.isnan(_log_det(lower)), -np.inf, density - log_gamma)
        return check_parameters(density, nu > d - 1, msg="nu > d - 1")


@_default_transform.register(InverseWishartRV)
def _inverse_wishart_transform(op: InverseWishartRV, rv: Tensor) -> Transform:
    return CholeskyCovTransform(n=rv.type.shape[-1] or op.dist_params(rv.owner)[1].shape[-1])


class OrientationRV(RandomVariable):
    name = "orientation"
    signature = "(d,d)->(d,d)"
    dtype = "floatX"
    _print_name = ("Haar", "\\operatorname{Haar}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, identity: np.ndarray, size: Any) -> np.ndarray:
        q, r = np.linalg.qr(
            rng.normal(size=identity.shape if size is None else (*size, *identity.shape[-2:]))
        )
        return q * np.sign(np.diagonal(r, axis1=-2, axis2=-1))[..., None, :]


class Orientation(Continuous):
    """A uniformly random orthogonal matrix, with its density taken against the Haar measure."""

    rv_op = OrientationRV()

    @classmethod
    def dist(cls, d: int, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor_variable(np.eye(d))], **kwargs)

    def support_point(rv: Tensor, size: Any, identity: Tensor) -> Tensor:
        return pt.broadcast_to(identity, rv.shape)

    def logp(value: Tensor, identity: Tensor) -> Tensor:
        return pt.zeros(value.shape[:-2])


class GramSchmidt(Transform):
    """Lets NUTS move an orthogonal matrix: the Q of a standard normal matrix is uniform."""

    name = "basis"
    ndim_supp = 2

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.linalg.solve_triangular(
            pt.linalg.cholesky(value.mT @ value), value.mT, lower=True, b_ndim=2
        ).mT

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -0.5 * (value**2).sum(axis=(-2, -1))


@_default_transform.register(OrientationRV)
def _orientation_transform(op: OrientationRV, rv: Tensor) -> Transform:
    return GramSchmidt()
