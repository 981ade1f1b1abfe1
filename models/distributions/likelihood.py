"""The observed rows of a mixture, given z and w or with both summed out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

import mixzoo.custom_samplers.steps.mixture  # noqa: F401  it offers itself to pm.sample
from mixzoo.models.distributions.bespoke import Bespoke
from mixzoo.models.distributions.densities import measure, normal_log_density
from mixzoo.models.family import Component, Tensor
from mixzoo.models.mixture_draws import draw_mixture_rows
from mixzoo.models.parts import Scope
from mixzoo.models.spec import Spec


def _log_densities(
    spec: Spec, cells: np.ndarray, x: Tensor, components: Component, w: Tensor | None, stretch: Tensor
) -> Tensor:
    """(n, k), and the noise's in a last column."""
    if not spec.d:
        return pt.zeros((spec.n, spec.k))
    missing = np.isnan(cells)
    plain = x if stretch is None else spec.frame.centre + (x - spec.frame.centre) / stretch
    geometry, log_factor = measure(
        spec.family, plain[:, None, :], components, ~missing[:, None, :] if missing.any() else None
    )
    if stretch is not None:
        log_factor = log_factor - (~missing * pt.log(stretch)).sum(axis=1, keepdims=True)
    if w is not None and spec.latent:
        densities = log_factor + normal_log_density(geometry, w[:, None])
    else:
        densities = log_factor + spec.family.log_density(geometry, components.shape)
    if not spec.noise:
        return densities
    inside = (((x >= spec.frame.low) & (x <= spec.frame.high)) | missing).all(axis=-1)
    noise = pt.switch(inside, spec.frame.noise_log_density(cells), -np.inf)
    return pt.concatenate([densities, noise[:, None]], axis=1)


@dataclass(eq=False, repr=False)
class MixtureRows:
    """Its parameters are those in `names`, then z and w or else the weights, then any true values."""

    spec: Spec
    names: list[str]
    cells: np.ndarray
    unknown: np.ndarray | None  # the cells that the true values replace
    declaration: Any = None
    on_load: Callable[[], None] | None = None  # to run in a process that unpickles the model

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.on_load:
            self.on_load()

    def _split(self, arguments: Any) -> tuple[Component, Any, Any, Any]:
        named = {name: argument[0] for name, argument in zip(self.names, arguments, strict=False)}
        return (
            self.spec.family.component(named, self.spec.frame.origin),
            named.get("shift"),
            named.get("stretch"),
            arguments[len(self.names) :],
        )

    def logp(self, x: Tensor, *arguments: Tensor) -> Tensor:
        spec, (components, shift, stretch, rest) = self.spec, self._split(arguments)
        if shift is not None:
            components = components._replace(location=components.location + shift)
        if self.unknown is not None:
            x = x[self.unknown.nonzero()].set(rest[-1][0])
        if not spec.marginalize:
            return _log_densities(spec, self.cells, x, components, rest[1], stretch)[
                pt.arange(spec.n), rest[0]
            ]
        terms = _log_densities(spec, self.cells, x, components, None, stretch) + pt.log(rest[0])
        if (labelled := spec.known >= 0).any():
            return pt.switch(labelled, terms[np.arange(spec.n), spec.known], pt.logsumexp(terms, axis=1))
        return pt.logsumexp(terms, axis=1)

    def random(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        spec, (components, shift, stretch, rest) = self.spec, self._split(arguments)
        if spec.marginalize:
            edges = rest[0].cumsum(axis=-1)  # one row of weights, or one for each
            drawn = (edges <= rng.random((spec.n, 1)) * edges[:, -1:]).sum(axis=-1)
            z, w = np.where(spec.known >= 0, spec.known, drawn), None
        else:
            z, w = rest[0], rest[1] if spec.latent else None
        x = draw_mixture_rows(spec, rng, components, z, w, shift)
        if stretch is not None:
            x = np.where((z < spec.k)[:, None], spec.frame.centre + stretch * (x - spec.frame.centre), x)
        return spec.record(spec.parts.recording.observe(x, rng))

    def support_point(self) -> np.ndarray:
        return np.nan_to_num(self.spec.observed, nan=1.0)


def observe_rows(spec: Spec, scope: Scope, latents: tuple[Tensor, Tensor] | None) -> MixtureRows:
    """Declare `x`. A missing cell or an interval holds a placeholder, which the density ignores."""
    values: dict[str, Tensor] = scope.values | ({"shift": sum(scope.shifts)} if scope.shifts else {})
    values |= {} if scope.stretch is None else {"stretch": scope.stretch}
    true_values = scope.true_values[:1] if scope.true_values else ()
    rows = MixtureRows(spec, list(values), scope.cells, scope.true_values and scope.true_values[1])
    cores = [
        {"shift": "(n,j,d)", "stretch": "(n,d)"}.get(name) or ("(k)", "(k,d)", "(k,d,d)")[value.ndim - 1]
        for name, value in values.items()
    ]
    Bespoke(
        "x",
        rows,
        [*values.values(), *(latents or [scope.weights]), *true_values],
        [*cores, *(["()", "()"] if latents else ["(m)"]), *["(c)"] * len(true_values)],
        "(d)",
        observed=rows.support_point(),
        dims=("row", "feature"),
    )
    return rows
