"""The generalised inverse Gaussian distribution, as the prior of a latent."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pytensor.tensor.random.op import RandomVariable

from mixzoo.custom_samplers.maths.gig_arrays import draw_gig
from mixzoo.models.distributions.densities import log_gig_integral
from mixzoo.models.family import Tensor


class GIGRV(RandomVariable):
    name = "gig"
    signature = "(),(),()->()"
    dtype = "floatX"
    _print_name = ("GIG", "\\operatorname{GIG}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, order: Any, chi: Any, psi: Any, size: Any) -> np.ndarray:
        return draw_gig(rng, order, chi if size is None else np.broadcast_to(chi, size), psi)


class GIG(PositiveContinuous):
    """Density proportional to w**(order - 1) exp(-(chi / w + psi w) / 2)."""

    rv_op = GIGRV()

    @classmethod
    def dist(cls, order: Any, chi: Any, psi: Any, **kwargs: Any) -> Tensor:
        return super().dist(
            [pt.as_tensor_variable(value).astype("float64") for value in (order, chi, psi)], **kwargs
        )

    def support_point(rv: Tensor, size: Any, order: Tensor, chi: Tensor, psi: Tensor) -> Tensor:
        return pt.broadcast_to((order + pt.sqrt(order**2 + chi * psi)) / psi, rv.shape)

    def logp(value: Tensor, order: Tensor, chi: Tensor, psi: Tensor) -> Tensor:
        density = (
            (order - 1) * pt.log(value) - (chi / value + psi * value) / 2 - log_gig_integral(order, chi, psi)
        )
        return pt.switch(value > 0, density, -np.inf)
