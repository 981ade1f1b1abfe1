"""Roughly where each component of each draw lies, from variables with mixzoo's names."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mixzoo.models.family import Family


class Moments(NamedTuple):
    weights: np.ndarray  # (draws, k)
    means: np.ndarray  # (draws, k, d)
    covariances: np.ndarray  # (draws, k, d, d)


def component_dim(draws: xr.Dataset) -> str:
    if "mu" not in draws or draws["mu"].dims[:2] != ("chain", "draw") or draws["mu"].ndim not in (3, 4):
        raise ValueError(
            "Relabelling needs a posterior variable 'mu' with dims (chain, draw, component[, feature]). "
            "Rename yours; 'weights', 'Sigma' and 'z' are used too if they are there."
        )
    return str(draws["mu"].dims[2])


def component_moments(draws: xr.Dataset, family: Family) -> Moments:
    """Near enough to tell components apart. Chains are laid end to end."""
    component = component_dim(draws)
    if absent := [name for name in [*family.vectors, *(s.name for s in family.scalars)] if name not in draws]:
        raise ValueError(f"The posterior lacks {absent}, so it is not of the {family.name} family.")
    chains, length, k = draws["mu"].shape[:3]
    count, d = chains * length, draws["mu"].size // (chains * length * k)

    def read(name: str, *core: int) -> np.ndarray:
        values = draws[name].values.reshape(count, k if component in draws[name].dims else 1, *core)
        return np.broadcast_to(values, (count, k, *core))

    values = {name: read(name, d) for name in family.vectors}
    values |= {scalar.name: read(scalar.name) for scalar in family.scalars}
    if "Sigma" in draws and draws["Sigma"].size in (count * d * d, count * k * d * d):
        values["Sigma"] = read("Sigma", d, d)
    else:
        variances = values["mu"].reshape(-1, d).var(axis=0)
        values["Sigma"] = np.broadcast_to(np.diag(np.where(variances > 0, variances, 1.0)), (count, k, d, d))
    means, drift, covariances, shape, _ = family.component(values)
    size = np.asarray(family.typical_size(shape, d))[..., None]
    covariances = covariances * size[..., None]
    if family.drift:
        means = means + family.typical_shift(drift, size, covariances)
    if family.warp.scalars and "center" in draws:
        values["center"] = read("center", d)
    means, covariances = family.warp.moments(means, covariances, values)
    return Moments(read("weights") if "weights" in draws else np.ones((count, k)), means, covariances)
