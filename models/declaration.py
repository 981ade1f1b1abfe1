"""Declare a `Spec` as a PyMC model. The model is the truth that the kernels are tested against."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mixzoo.models.binding import Declaration
from mixzoo.models.counts import refuse_fractions
from mixzoo.models.distributions.likelihood import observe_rows
from mixzoo.models.edits import signatures
from mixzoo.models.embedding import move_into
from mixzoo.models.family import Tensor
from mixzoo.models.naming import Naming
from mixzoo.models.parts import Scope
from mixzoo.models.parts.variables import register
from mixzoo.models.spec import Spec
from mixzoo.models.warning_filters import keeping_filters


def _latents(spec: Spec, weights: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """z, and w or 1."""
    labelled = spec.known >= 0
    if labelled.any():  # the labels are observations of z, and z repeats them
        pm.Categorical(
            "labels", weights[labelled] if weights.ndim > 1 else weights, observed=spec.known[labelled]
        )
        weights = pt.switch(labelled[:, None], np.eye(spec.k + spec.noise)[spec.known], weights)
    z = pm.Categorical("z", weights, dims="row") if spec.k + spec.noise > 1 else pt.zeros(spec.n, "int64")
    if spec.latent is None:
        return z, pt.ones(spec.n)
    idle = spec.family.shape.start if spec.family.shape else 0.0
    dist = spec.latent.dist(pt.concatenate([shape, np.array([idle])])[z], spec.d)
    return z, register(spec.latent.name, dist, (spec.n,), ("row",))


@keeping_filters()
def declare(
    spec: Spec, on_load: Callable[[], None] | None = None, into: Any = None, prefix: str = ""
) -> pm.Model:
    """In a model of its own, or `into` a user's. `on_load` runs now, and in any process that unpickles the model."""
    scope = Scope()
    if spec.marginalize:  # otherwise the step refuses them, and EM may still use the model
        refuse_fractions(spec.counts)
    with pm.Model(coords=spec.coords | {"row": np.arange(spec.n)}, model=None) as model:
        for part in spec.parts.by_dependence:
            part.declare(scope)
        for part in spec.parts:
            part.derive(scope)
        shape = spec.family.component(scope.values).shape
        latents = None if spec.marginalize else _latents(spec, scope.weights, shape)
        if latents:
            spec.parts.weights.derive_from_labels(latents[0])
        rows = observe_rows(spec, scope, latents)
    naming, variables = Naming(prefix, frozenset({*model.named_vars, *model.coords})), list(model.basic_RVs)
    if into is not None or prefix:
        into = pm.Model(model=None) if into is None else into
        move_into(model, into, naming)
    declared, model = list(model.named_vars), model if into is None else into
    graph = signatures(model, naming)
    rows.declaration, rows.on_load = (
        Declaration(spec, {name: graph[name] for name in declared}, naming),
        on_load,
    )
    for rv in variables:
        rv.tag.mixzoo = rows.declaration
    if on_load:
        on_load()
    return model
