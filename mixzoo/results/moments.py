"""Roughly where each component of each draw lies, from variables with mixzoo's names."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from mixzoo.models.family import Family
from mixzoo.models.parts.categories import LEVEL_DIM
from mixzoo.models.simulation import outer

_COLUMN_VARIANCES = "column_variances"  # a wide model reports these in place of Sigma
_SLOPE_SD = 0.2  # a difference in standardised slopes that counts as one standard deviation
_DRAWS_FOR_AXES = 40
_SIZE_WEIGHT = 5.0  # standard deviations that count as much as a factor of e in variance


class Moments(NamedTuple):
    weights: np.ndarray  # (draws, k)
    means: np.ndarray  # (draws, k, d)
    covariances: np.ndarray  # (draws, k, d, d)


def component_dim(draws: xr.Dataset) -> str:
    if "mu" not in draws or draws["mu"].dims[:2] != ("chain", "draw") or draws["mu"].ndim not in (3, 4):
        raise ValueError(
            "Relabelling needs a posterior variable 'mu' with dims (chain, draw, component[, feature]). "
            "For any other mixture, name the variables that tell its components apart with match=."
        )
    return str(draws["mu"].dims[2])


def _read(draws: xr.Dataset, name: str, *core: int) -> np.ndarray:
    """(draws, k, *core), with the chains laid end to end."""
    chains, length, k = draws["mu"].shape[:3]
    values = draws[name].values.reshape(
        chains * length, k if component_dim(draws) in draws[name].dims else 1, *core
    )
    return np.broadcast_to(values, (chains * length, k, *core))


def _columns(draws: xr.Dataset) -> int:
    return math.prod(draws["mu"].shape[3:])


def _matrices(draws: xr.Dataset) -> np.ndarray:
    d = _columns(draws)
    if "Sigma" in draws and draws["Sigma"].size in (
        draws["mu"].size * d,
        math.prod(draws["mu"].shape[:2]) * d * d,
    ):
        return _read(draws, "Sigma", d, d)
    mu = _read(draws, "mu", d)
    variances = mu.reshape(-1, d).var(axis=0)
    return np.broadcast_to(np.diag(np.where(variances > 0, variances, 1.0)), (*mu.shape, d))


def _locate(draws: xr.Dataset, family: Family) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, centres, and how much wider than Sigma says each column is."""
    component_dim(draws)
    if absent := [name for name in [*family.vectors, *(s.name for s in family.scalars)] if name not in draws]:
        raise ValueError(f"The posterior lacks {absent}, so it is not of the {family.name} family.")
    d = _columns(draws)
    values = {name: _read(draws, name, d) for name in family.vectors}
    values |= {scalar.name: _read(draws, scalar.name) for scalar in family.scalars}
    means, drift, _, shape, _ = family.component(values | {"Sigma": None})
    size = np.asarray(family.typical_size(shape, d))[..., None]
    if family.drift:
        means = means + family.typical_shift(drift, size, _matrices(draws) if family.skew else size)
    if family.warp.scalars and "center" in draws:
        values["center"] = _read(draws, "center", d)
    means, slopes = family.warp.centres(means, values)
    return (
        _read(draws, "weights") if "weights" in draws else np.ones(means.shape[:2]),
        means,
        np.sqrt(size) * slopes,
    )


def component_centres(draws: xr.Dataset, family: Family) -> tuple[np.ndarray, np.ndarray]:
    """The weights and means of `Moments`."""
    return _locate(draws, family)[:2]


def _summarised(draws: xr.Dataset, weights: np.ndarray, means: np.ndarray) -> Moments:
    """Wide components, by their overall size and their place along the few directions in which they differ."""
    variances = _read(draws, _COLUMN_VARIANCES, means.shape[-1])
    typical = weights[-1] @ variances[-1]
    centre = weights[-1] @ means[-1] / weights[-1].sum()
    directions = np.linalg.svd((means[-1] - centre) / np.sqrt(typical), full_matrices=False)[2] / np.sqrt(
        typical
    )
    sizes = np.log(variances @ (1 / typical)) * _SIZE_WEIGHT
    places = np.concatenate([means @ directions.T - centre @ directions.T, sizes[..., None]], axis=-1)
    return Moments(
        weights, places, np.broadcast_to(np.eye(places.shape[-1]), (*places.shape, places.shape[-1]))
    )


def with_slopes(moments: Moments, draws: xr.Dataset) -> Moments:
    """Lines that cross differ in nothing else."""
    if "standard_slopes" not in draws:
        return moments
    slopes, d = draws["standard_slopes"].values.reshape(*moments.weights.shape, -1), moments.means.shape[-1]
    covariances = np.tile(_SLOPE_SD**2 * np.eye(d + slopes.shape[-1]), (*moments.weights.shape, 1, 1))
    covariances[..., :d, :d] = moments.covariances
    return Moments(moments.weights, np.concatenate([moments.means, slopes], axis=-1), covariances)


def with_categories(draws: xr.Dataset, moments: Moments) -> Moments:
    """With further axes for any categorical columns, along which each component has unit variance.

    At twice the roots of their shares, two components would overlap about as much as normals at that distance. No
    shape of one group can pass for a difference in categories, so its square counts double. Only the k axes along
    which the components differ most are kept.
    """
    shares = [each.values for each in draws.data_vars.values() if str(each.dims[-1]).startswith(LEVEL_DIM)]
    if not shares:
        return moments
    (count, k, d), some = (
        moments.means.shape,
        slice(None, None, max(len(moments.means) // _DRAWS_FOR_AXES, 1)),
    )
    roots, weights = np.sqrt(8 * np.concatenate(shares, axis=-1)).reshape(count, k, -1), moments.weights[some]
    offsets = roots[some] - np.vecmat(weights, roots[some])[:, None]
    axes = np.linalg.svd(np.concatenate(offsets * np.sqrt(weights)[..., None]), full_matrices=False)[2][:k]
    covariances = np.tile(np.eye(d + len(axes)), (count, k, 1, 1))
    covariances[..., :d, :d] = moments.covariances
    return Moments(moments.weights, np.concatenate([moments.means, roots @ axes.T], axis=-1), covariances)


def component_moments(draws: xr.Dataset, family: Family) -> Moments:
    """Near enough to tell components apart."""
    return with_categories(draws, measured_moments(draws, family))


def measured_moments(draws: xr.Dataset, family: Family) -> Moments:
    """Of the measurements alone."""
    weights, means, widths = _locate(draws, family)
    if not means.shape[-1]:
        return Moments(weights, means, np.zeros((*means.shape, 0)))
    if _COLUMN_VARIANCES in draws:
        return _summarised(draws, weights, means)
    return Moments(
        weights, means, _matrices(draws) if (widths == 1).all() else _matrices(draws) * outer(widths)
    )
