"""Raise |sigma|**(-dof / 2) etr(-inv(sigma) scatter / 2) times the prior, within each structure."""

from collections.abc import Callable

import numpy as np

from mixzoo.custom_samplers.em.maximisation import ROUNDING, TINY
from mixzoo.custom_samplers.moves.covariance import improve_axes
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior
from mixzoo.custom_samplers.moves.volume import base_terms, multiply_size
from mixzoo.custom_samplers.state import (
    EQUAL_VOLUME,
    NO_VOLUME,
    OWN_AXES,
    OWN_VOLUME,
    SHARED_AXES,
    UNROTATED,
    Chain,
)

_TURNS = 4  # between parameters whose modes depend on each other


def _own_volumes(chain: Chain) -> np.ndarray:
    return chain.now.volume if chain.design.covariance.volume == OWN_VOLUME else np.ones(chain.design.k)


def _base_ratios(chain: Chain) -> np.ndarray:
    """(k,) B over sigma."""
    now = chain.now
    return now.base_size / now.volume if now.base_size.size else 1 / _own_volumes(chain)


def _base_powers(chain: Chain) -> np.ndarray:
    """(k,) the prior density of c B falls as c to these powers."""
    prior, d = chain.design.covariance, chain.design.d
    if prior.full:
        return 0.5 * d * (prior.dof + d + 1)
    return (prior.variance_shape + 1)[:, : 1 if prior.spherical else d].sum(axis=1)


def maximise_volumes(chain: Chain, cells: np.ndarray, traces: np.ndarray) -> None:
    """From each component's number of cells and tr(inv(sigma) scatter)."""
    now, prior = chain.now, chain.design.covariance
    if prior.volume == EQUAL_VOLUME:
        cells, traces = cells.sum(), traces.sum()
    shapes, rates = prior.volume_prior.T
    for j, c in enumerate((rates / now.volume + traces / 2) / np.maximum(shapes + 1 + cells / 2, TINY)):
        multiply_size(chain, j, max(c, TINY))


def maximise_base_size(chain: Chain) -> None:
    """Sigma stays as it is. Under flat priors there is nothing to gain."""
    now, prior, powers = chain.now, chain.design.covariance, _base_powers(chain)
    if prior.volume == NO_VOLUME or not (powers.all() and prior.volume_prior[:, 1].all()):
        return
    rates = np.array([base_terms(chain, j)[1] for j in range(chain.design.k)]) * now.volume
    if prior.volume == EQUAL_VOLUME:
        now.base_size[:] = rates / powers
        return
    shapes, own_rates = prior.volume_prior.T
    excess = powers[0] + now.loadings.size / 2 + now.common_loadings.size / 2 - (shapes + 1).sum()
    c = (excess + np.sqrt(excess**2 + 4 * rates[0] * (own_rates / now.volume).sum())) / (2 * rates[0])
    now.volume *= c
    now.loadings /= np.sqrt(c)
    now.common_loadings /= np.sqrt(c)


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
                form = scale / now.base_size[j] + scatter[j] / now.volume[j]
                now.sigma[j] = form * now.volume[j] / np.exp(np.linalg.slogdet(form)[1] / d)
            else:
                now.sigma[j] = volumes[j] * (scale + scatter[j]) / max(prior_dof + d + 1 + dof[j], TINY)
            now.sigma[j] *= 1 + ROUNDING * np.eye(d)
        if prior.learns_scale:
            v = d + np.exp(now.log_pooling[0])
            scale = (k * v - 1) * np.linalg.inv(d * np.eye(d) + v * np.linalg.inv(now.sigma).sum(axis=0))
            now.pooled_scale[:] = (scale + scale.T) / 2


def maximise_variances(chain: Chain, dof: np.ndarray, sums: np.ndarray) -> None:
    """From (k, d) sums of squares along the axes."""
    now, prior = chain.now, chain.design.covariance
    tied = (0,) * prior.shared + (1,) * prior.spherical
    counts = np.broadcast_to(dof[:, None], sums.shape).sum(axis=tied, keepdims=True)

    def step() -> None:
        if prior.volume == EQUAL_VOLUME:
            form = prior.variance_rate / now.base_size[:, None] + sums / (2 * now.volume[:, None])
            now.variances[:] = form * (now.volume / np.exp(np.log(form).mean(axis=1)))[:, None]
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
    axes = np.eye(chain.design.d) if prior.axes == UNROTATED else now.orientation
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
                chain.factors.half_log_det[j] + 0.5 * d * np.log(ratio)
            ) + rate / ratio
    elif prior.free:
        bases = now.variances * _base_ratios(chain)[:, None]
        terms = (prior.variance_shape + 1) * np.log(bases) + prior.variance_rate / bases
        value -= terms[:own, : 1 if prior.spherical else d].sum()
    if prior.free and prior.volume != NO_VOLUME:
        shapes, rates = prior.volume_prior.T
        value -= ((shapes + 1) * np.log(now.volume) + rates / now.volume)[
            : 1 if now.base_size.size else k
        ].sum()
    if prior.learns_scale:
        log_det = np.linalg.slogdet(now.pooled_scale)[1]
        value += 0.5 * ((k * (d + np.exp(now.log_pooling[0])) - 1) * log_det - d * np.trace(now.pooled_scale))
    return float(value)
