"""From a `Spec` to the plain-array `Problem` that the kernels solve."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.parts.assembly import CompiledParts
from mixzoo.custom_samplers.problem import Problem, parameter_count, unflatten
from mixzoo.models.bounds import Bounds
from mixzoo.models.conversion import write_values
from mixzoo.models.priors.choosing import default_priors
from mixzoo.models.recording import Intervals
from mixzoo.models.row_data import NO_ROW_DATA, RowData
from mixzoo.models.spec import Spec


def _initial(spec: Spec, design: Design) -> np.ndarray:
    flat = np.zeros(parameter_count(design))
    for part in spec.parts:
        part.start(design, unflatten(design, flat))
    fixed = {spec.variable(name): prior["value"] for name, prior in spec.priors.items() if prior.is_fixed}
    write_values(
        spec,
        design,
        {name: np.broadcast_to(value, spec.shape_of(name)) for name, value in fixed.items()},
        flat,
    )
    return flat


def _compiled_parts(spec: Spec, held: Collection[str], by_row: RowData) -> CompiledParts:
    return CompiledParts(each for part in spec.parts for each in part.compiled(held, by_row))


def with_rows(
    spec: Spec,
    problem: Problem,
    x: np.ndarray,
    known: np.ndarray | None = None,
    intervals: Intervals | None = None,
    held: Collection[str] = (),
    by_row: RowData = NO_ROW_DATA,
) -> Problem:
    """The problem on rows in the data's units. They are exact, but for the `intervals`."""
    frame, (x, intervals) = spec.frame, spec.parts.recording.unknown(x, intervals)
    noise = frame.noise_log_density(x) - frame.log_jacobian(x) if spec.noise else np.zeros(len(x))
    known = np.full(len(x), -1, np.int32) if known is None else known
    parts = _compiled_parts(spec, held, RowData(*by_row.without(Bounds), intervals and Bounds(*intervals)))
    return replace(problem, y=frame.standardise(x), known=known, noise=noise, parts=parts, counts=None)


def log_jacobian(spec: Spec, x: np.ndarray, intervals: Intervals | None) -> np.ndarray:
    """(n,) from the kernels' likelihoods to the data's. An interval has a probability, which has no units."""
    return spec.frame.log_jacobian(x if intervals is None else np.where(intervals.mask, np.nan, x))


def lower_design(spec: Spec, held: Collection[str]) -> Design:
    fields: dict[str, Any] = {"optional": ()}
    for own in (part.design(held) for part in spec.parts):
        fields |= own | {"optional": fields["optional"] + own.get("optional", ())}
    return Design(k=spec.k, d=spec.d, **fields)


def lower_without_rows(spec: Spec, held: Collection[str] = ()) -> Problem:
    """The kernels draw every variable except those in `held` and those with a custom prior."""
    parts, nothing = spec.parts, np.zeros(0)
    design = lower_design(spec, held)
    return Problem(
        y=np.zeros((0, spec.d)),
        known=nothing.astype(np.int32),
        noise=nothing,
        design=design,
        law=parts.law.kernels,
        parts=_compiled_parts(spec, held, spec.by_row.take(slice(0)).without(Bounds)),
        initial=_initial(spec, design),
        draws_z="z" not in held,
        draws_w=spec.latent is not None and spec.latent.name not in held,
        conjugate_shape=parts.law.has_conjugate_shape,
    )


def lower(spec: Spec, held: Collection[str] = ()) -> Problem:
    empty = lower_without_rows(spec, held)
    problem = with_rows(spec, empty, spec.observed, spec.known, spec.intervals, held, spec.by_row)
    return replace(problem, counts=spec.counts.weights if spec.counts else None)


def compiled_stand_in(spec: Spec) -> Spec:
    """The model with defaults in place of what only PyMC can evaluate, to find starting values with."""
    if not any(prior.is_custom or prior.links for prior in spec.priors.values()):
        return spec
    defaults = default_priors(spec)
    replaced = {name: defaults[name] for name, prior in spec.priors.items() if prior.is_custom or prior.links}
    replaced |= {
        name: prior for name, prior in defaults.items() if name.removesuffix("_strength") in replaced
    }
    return spec.with_priors(replaced)


def exchangeable_groups(spec: Spec) -> np.ndarray:
    """(k,) ids, equal for components that neither the labels nor the compiled priors tell apart."""
    problem = lower_without_rows(spec)
    views = unflatten(problem.design, problem.initial)
    label = np.where(np.arange(spec.k) < len(spec.classes or ()), np.arange(spec.k), -1)
    traits = [label, *(trait for part in spec.parts for trait in part.traits(problem.design, views))]
    table = np.hstack([np.reshape(trait, (spec.k, -1)) for trait in traits])
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()
