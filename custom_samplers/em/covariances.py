"""Raise |sigma|**(-dof / 2) etr(-inv(sigma) scatter / 2) times the prior, within each structure."""

from collections.abc import Callable

import numpy as np

from mixzoo.custom_samplers.covariance_parameters import Axes, Pooling, Volumes
from mixzoo.custom_samplers.design import (
    EQUAL_VOLUME,
    NO_VOLUME,
    OWN_AXES,
    OWN_VOLUME,
    SHARED_AXES,
    UNROTATED,
)
from mixzoo.custom_samplers.em.maximisation import ROUNDING, TINY
from mixzoo.custom_samplers.moves.covariance import improve_axes
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior
from mixzoo.custom_samplers.moves.volume import base_terms, multiply_size
from mixzoo.custom_samplers.state import Chain

_TURNS = 4  # between parameters whose modes depend on each other


def _own_volumes(chain: Chain) -> np.ndarray:
    return (
        chain.record(Volumes).volume
        if chain.design.covariance.volume == OWN_VOLUME
        else np.ones(chain.design.k)
    )


def _base_ratios(chain: Chain) -> np.ndarray:
    """(k,) B over sigma."""
    if chain.design.covariance.volume == EQUAL_VOLUME:
        return chain.record(Volumes).base_size / chain.record(Volumes).volume
    return 1 / _own_volumes(chain)


def _base_powers(chain: Chain) -> np.ndarray:
    """(k,) the prior density of c B falls as c to these powers."""
    prior, d = chain.design.covariance, chain.design.d
    if prior.full:
        return 0.5 * d * (prior.dof + d + 1)
    return (prior.variance_shape + 1)[:, : 1 if prior.spherical else d].sum(axis=1)


def maximise_volumes(chain: Chain, cells: np.ndarray, traces: np.ndarray) -> None:
    """From each component's number of cells and tr(inv(sigma) scatter)."""
    own = chain.record(Volumes)
    if chain.design.covariance.volume == EQUAL_VOLUME:
        cells, traces = cells.sum(), traces.sum()
    shapes, rates = own.prior.T
    for j, c in enumerate((rates / own.volume + traces / 2) / np.maximum(shapes + 1 + cells / 2, TINY)):
        multiply_size(chain, j, max(c, TINY))


def maximise_base_size(chain: Chain, entries: int = 0) -> float:
    """Sigma stays as it is. Under flat priors there is nothing to gain.

    Returns the factor that a shared B was divided by; `entries` normal parameters scale with its root.
    """
    kind, powers = chain.design.covariance.volume, _base_powers(chain)
    if kind == NO_VOLUME or not (powers.all() and chain.record(Volumes).prior[:, 1].all()):
        return 1.0
    own = chain.record(Volumes)
    rates = np.array([base_terms(chain, j)[1] for j in range(chain.design.k)]) * own.volume
    if kind == EQUAL_VOLUME:
        own.base_size[:] = rates / powers
        return 1.0
    shapes, own_rates = own.prior.T
    excess = powers[0] + entries / 2 - (shapes + 1).sum()
    c = (excess + np.sqrt(excess**2 + 4 * rates[0] * (own_rates / own.volume).sum())) / (2 * rates[0])
    own.volume *= c
    return c


def _with_volumes(
    chain: Chain, dof: np.ndarray, step: Callable[[], None], traces: Callable[[], np.ndarray]
) -> None:
    step()
    for _ in range(_TURNS * (chain.design.covariance.volume != NO_VOLUME)):
        maximise_volumes(chain, dof * chain.design.d, traces())
        step()


def _maximise_bases(chain: Chain, dof: np.ndarray, scatter: np.ndarray) -> None:
    now, prior, k, d = chain.now, chain.design.covariance, chain.design.k, chain.design.d
    volumes = _own_volumes(chain)[:, None, None]
    scatter = scatter / volumes
    if prior.shared:
        dof, scatter = np.full(k, dof.sum()), np.broadcast_to(scatter.sum(axis=0), scatter.shape)
    for _ in range(_TURNS if prior.learns_scale else 1):
        for j in range(k):
            prior_dof, scale = inverse_wishart_prior(chain, j)
            if prior.volume == EQUAL_VOLUME:
                own = chain.record(Volumes)
                form = scale / own.base_size[j] + scatter[j] / own.volume[j]
                now.sigma[j] = form * own.volume[j] / np.exp(np.linalg.slogdet(form)[1] / d)
            else:
                now.sigma[j] = volumes[j] * (scale + scatter[j]) / max(prior_dof + d + 1 + dof[j], TINY)
            now.sigma[j] *= 1 + ROUNDING * np.eye(d)
        if prior.learns_scale:
            v = d + np.exp(chain.record(Pooling).log_pooling[0])
            scale = (k * v - 1) * np.linalg.inv(d * np.eye(d) + v * np.linalg.inv(now.sigma).sum(axis=0))
            chain.record(Pooling).pooled_scale[:] = (scale + scale.T) / 2


def maximise_variances(chain: Chain, dof: np.ndarray, sums: np.ndarray) -> None:
    """From (k, d) sums of squares along the axes."""
    now, prior = chain.now, chain.design.covariance
    tied = (0,) * prior.shared + (1,) * prior.spherical
    counts = np.broadcast_to(dof[:, None], sums.shape).sum(axis=tied, keepdims=True)

    def step() -> None:
        if prior.volume == EQUAL_VOLUME:
            own = chain.record(Volumes)
            form = prior.variance_rate / own.base_size[:, None] + sums / (2 * own.volume[:, None])
            now.variances[:] = form * (own.volume / np.exp(np.log(form).mean(axis=1)))[:, None]
        else:
            volumes = _own_volumes(chain)[:, None]
            rate = prior.variance_rate + (sums / volumes).sum(axis=tied, keepdims=True) / 2
            now.variances[:] = volumes * rate / np.maximum(prior.variance_shape + 1 + counts / 2, TINY)

    _with_volumes(chain, dof, step, lambda: (sums / now.variances).sum(axis=1))


def _maximise_axes(chain: Chain, dof: np.ndarray, scatter: np.ndarray) -> None:
    now, prior, k = chain.now, chain.design.covariance, chain.design.k
    chain.groups.scatter[:] = scatter
    for first, last in {UNROTATED: [], SHARED_AXES: [(0, k)], OWN_AXES: [(j, j + 1) for j in range(k)]}[
        prior.axes
    ]:
        improve_axes(chain, first, last)
    axes = np.eye(chain.design.d) if prior.axes == UNROTATED else chain.record(Axes).orientation
    maximise_variances(chain, dof, np.maximum(((scatter @ axes) * axes).sum(axis=1), 0))
    now.sigma[:] = (axes * now.variances[:, None, :]) @ axes.mT


def maximise_covariances(chain: Chain, dof: np.ndarray, scatter: np.ndarray) -> None:
    prior = chain.design.covariance
    if prior.free and prior.full:
        _with_volumes(
            chain,
            dof,
            lambda: _maximise_bases(chain, dof, scatter),
            lambda: np.trace(np.linalg.solve(chain.now.sigma, scatter), axis1=1, axis2=2),
        )
    elif prior.free:
        _maximise_axes(chain, dof, scatter)
    for j in range(chain.design.k):
        refresh(chain, j)
    if prior.free:
        maximise_base_size(chain)


def log_prior(chain: Chain) -> float:
    """The pooling is a constant in EM."""
    prior, now, k, d = chain.design.covariance, chain.now, chain.design.k, chain.design.d
    own, value = 1 if prior.shared else k, 0.0
    if prior.free and prior.full:
        for j, ratio in enumerate(_base_ratios(chain)[:own]):
            shape, rate = base_terms(chain, j)
            value -= (2 * shape / d + d + 1) * (
                chain.factorised.half_log_det[j] + 0.5 * d * np.log(ratio)
            ) + rate / ratio
    elif prior.free:
        bases = now.variances * _base_ratios(chain)[:, None]
        terms = (prior.variance_shape + 1) * np.log(bases) + prior.variance_rate / bases
        value -= terms[:own, : 1 if prior.spherical else d].sum()
    if prior.free and prior.volume != NO_VOLUME:
        volumes = chain.record(Volumes)
        shapes, rates = volumes.prior.T
        terms = (shapes + 1) * np.log(volumes.volume) + rates / volumes.volume
        value -= terms[: 1 if prior.volume == EQUAL_VOLUME else k].sum()
    if prior.learns_scale:
        pooling = chain.record(Pooling)
        v, scale = d + np.exp(pooling.log_pooling[0]), pooling.pooled_scale
        value += 0.5 * ((k * v - 1) * np.linalg.slogdet(scale)[1] - d * np.trace(scale))
    return float(value)
