"""The volume that multiplies a structure's base B; see `design.CovariancePrior`."""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.covariance_parameters import volumes_of
from mixzoo.custom_samplers.design import EQUAL_VOLUME, NO_VOLUME, OWN_VOLUME
from mixzoo.custom_samplers.maths.gig import gig
from mixzoo.custom_samplers.maths.linalg import scale_by, whitened_trace
from mixzoo.custom_samplers.maths.random import gamma, uniform
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior
from mixzoo.custom_samplers.moves.tuned import FORM, tally
from mixzoo.custom_samplers.records import Stream, Vector
from mixzoo.custom_samplers.state import FIRST, Chain


@inlined
def own_volume(chain: Chain, j: int) -> float:
    return volumes_of(chain).volume[j] if chain.design.covariance.volume == OWN_VOLUME else 1.0


@inlined
def ties_sizes(chain: Chain) -> bool:
    """Whether no component's sigma can grow alone."""
    prior = chain.design.covariance
    return prior.volume == EQUAL_VOLUME or (prior.shared and prior.volume == NO_VOLUME)


@kernel
def multiply_size(chain: Chain, j: int, c: float) -> None:
    """Of sigma, in whichever parameters hold it. The factors are left as they were."""
    now = chain.now
    scale_by(c, now.sigma[j].reshape(-1))
    if now.variances.size:
        scale_by(c, now.variances[j])
    if chain.design.covariance.volume != NO_VOLUME:
        volumes_of(chain).volume[j] *= c


@kernel
def base_terms(chain: Chain, j: int) -> tuple[float, float]:
    """Shape and rate of the inverse gamma law in c that B's prior gives to c sigma[j]."""
    prior = chain.design.covariance
    if prior.full:
        dof, scale = inverse_wishart_prior(chain, j)
        return 0.5 * dof * chain.design.d, 0.5 * whitened_trace(chain.factorised.whiten[j], scale)
    shape = rate = 0.0
    for axis in range(1 if prior.spherical else chain.design.d):
        shape += prior.variance_shape[j, axis]
        rate += prior.variance_rate[j, axis] / chain.now.variances[j, axis]
    return shape, rate


@kernel
def size_terms(chain: Chain, first: int, last: int) -> tuple[float, float]:
    """The same for `multiply_size` of all these components."""
    prior, shape, rate = chain.design.covariance, 0.0, 0.0
    for j in range(first, first + 1 if ties_sizes(chain) else last):
        if prior.volume == NO_VOLUME:
            own_shape, own_rate = base_terms(chain, j)
        else:
            own = volumes_of(chain)
            own_shape, own_rate = own.prior[j, 0], own.prior[j, 1] / own.volume[j]
        shape, rate = shape + own_shape, rate + own_rate
    return shape, rate


@kernel
def draw_volumes(chain: Chain, traces: Vector, cells: int, stream: Stream) -> None:
    """volume ~ InverseGamma(a + dof cells / 2, b + volume traces / 2), where traces = tr(inv(sigma) scatter)."""
    size = chain.design.k if ties_sizes(chain) else 1
    for first in range(0, chain.design.k, size):
        shape, rate = size_terms(chain, first, first + size)
        for j in range(first, first + size):
            shape, rate = shape + 0.5 * chain.groups.dof[j] * cells, rate + 0.5 * max(traces[j], 0.0)
        c = rate / gamma(stream, shape)
        for j in range(first, first + size):
            multiply_size(chain, j, c)


@kernel
def accepts_form(chain: Chain, j: int, power: float, old: float, new: float, stream: Stream) -> bool:
    """For the target exp(-t) and the independent proposal t**-power, from t = old to t = new."""
    return tally(chain, j, FORM, math.log(uniform(stream)) < old - new + power * math.log(new / old))


@kernel
def rescale_own_volumes(chain: Chain, stream: Stream) -> float:
    """Multiply them all by a factor, and so divide B. Returns the factor."""
    volume = volumes_of(chain).volume
    (shape, rate), (base_shape, base_rate) = (
        size_terms(chain, FIRST, chain.design.k),
        base_terms(chain, FIRST),
    )
    c = gig(stream, base_shape - shape, 2.0 * rate, 2.0 * base_rate * volume[0])
    scale_by(c, volume)
    return c


@kernel
def draw_base_size(chain: Chain, task: int) -> None:
    """Sigma stays as it is, so only the priors say how large B is beside the volumes."""
    own, stream = volumes_of(chain), chain.streams[task]
    if chain.design.covariance.volume == OWN_VOLUME:
        rescale_own_volumes(chain, stream)
        return
    for j in range(chain.design.k):
        shape, rate = base_terms(chain, j)
        own.base_size[j] = rate * own.volume[j] / gamma(stream, shape)
