"""The observed rows of a mixture, given z and w or with both summed out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mixzoo.models.distributions.densities import measure, normal_log_density
from mixzoo.models.family import Component, Tensor
from mixzoo.models.parts import Scope
from mixzoo.models.simulation import draw_rows
from mixzoo.models.spec import Spec


def draw_mixture_rows(
    spec: Spec, rng: np.random.Generator, components: Component, z: np.ndarray, w: np.ndarray | None = None
) -> np.ndarray:
    """(rows, d) from the given components; z = k is noise."""
    x = np.empty((z.size, spec.d))
    for j in np.unique(z):
        rows = z == j
        size = (int(rows.sum()),)
        if j == spec.k:
            x[rows] = rng.uniform(spec.frame.low, spec.frame.high, (*size, spec.d))
        else:
            component = Component(*(None if part is None else part[j] for part in components))
            x[rows] = draw_rows(spec.family, rng, component, size, None if w is None else w[rows])
    return x


def _log_densities(
    spec: Spec, cells: np.ndarray, x: Tensor, components: Component, w: Tensor | None
) -> Tensor:
    """(n, k), and the noise's in a last column."""
    missing = np.isnan(cells)
    geometry, log_factor = measure(
        spec.family, x[:, None, :], components, ~missing[:, None, :] if missing.any() else None
    )
    if w is not None and spec.latent:
        densities = log_factor + normal_log_density(geometry, w[:, None])
    else:
        densities = log_factor + spec.family.log_density(geometry, components.shape)
    if not spec.noise:
        return densities
    inside = (((x >= spec.frame.low) & (x <= spec.frame.high)) | missing).all(axis=-1)
    noise = pt.switch(inside, spec.frame.noise_log_density(cells), -np.inf)
    return pt.concatenate([densities, noise[:, None]], axis=1)


def observe_rows(spec: Spec, scope: Scope, latents: tuple[Tensor, Tensor] | None) -> None:
    """Declare `x`. A missing cell or an interval holds a placeholder, which the density ignores."""
    values, labelled = scope.values, spec.known >= 0
    names, true_values = list(values), scope.true_values[:1] if scope.true_values else ()

    def split(arguments: Any) -> tuple[Component, Any]:
        """PyTensor gives each parameter a leading axis to match the rows'."""
        named = {name: argument[0] for name, argument in zip(names, arguments, strict=False)}
        return spec.family.component(named, spec.frame.origin), arguments[len(names) :]

    def logp(x: Tensor, *arguments: Tensor) -> Tensor:
        components, rest = split(arguments)
        if scope.true_values:
            x = x[scope.true_values[1].nonzero()].set(rest[-1][0])
        if latents:
            return _log_densities(spec, scope.cells, x, components, rest[1])[pt.arange(spec.n), rest[0]]
        terms = _log_densities(spec, scope.cells, x, components, None) + pt.log(rest[0])
        if labelled.any():
            return pt.switch(labelled, terms[np.arange(spec.n), spec.known], pt.logsumexp(terms, axis=1))
        return pt.logsumexp(terms, axis=1)

    def random(*arguments: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        components, rest = split(arguments)
        if latents:
            return spec.record(
                draw_mixture_rows(spec, rng, components, rest[0], rest[1] if spec.latent else None)
            )
        edges = rest[0].cumsum(axis=-1)  # one row of weights, or one for each
        z = np.where(labelled, spec.known, (edges <= rng.random((spec.n, 1)) * edges[:, -1:]).sum(axis=-1))
        return spec.record(draw_mixture_rows(spec, rng, components, z))

    cores = [("(k)", "(k,d)", "(k,d,d)")[value.ndim - 1] for value in values.values()]
    pm.CustomDist(
        "x",
        *values.values(),
        *(latents or [scope.weights]),
        *true_values,
        logp=logp,
        random=random,
        signature=",".join([*cores, "(),()" if latents else "(m)", *["(c)"] * len(true_values)]) + "->(d)",
        class_name="MixtureRows",
        observed=np.nan_to_num(spec.observed, nan=1.0),
        dims=("row", "feature"),
    )
