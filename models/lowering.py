"""From a `Spec` to the plain-array `Problem` that the kernels solve."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.parts import Parts, Recording
from mixzoo.custom_samplers.parts.intervals import ImputedIntervals
from mixzoo.custom_samplers.problem import Problem, parameter_count, unflatten
from mixzoo.custom_samplers.state import Design
from mixzoo.models.conversion import write_values
from mixzoo.models.parts.recording import TRUE_VALUES
from mixzoo.models.priors.choosing import default_priors
from mixzoo.models.recording import Intervals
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


def with_rows(
    spec: Spec,
    problem: Problem,
    x: np.ndarray,
    known: np.ndarray | None = None,
    intervals: Intervals | None = None,
    held: Collection[str] = (),
) -> Problem:
    """The problem on rows in the data's units. They are exact, but for the `intervals`."""
    frame, (x, intervals) = spec.frame, spec.parts.recording.unknown(x, intervals)
    noise = frame.noise_log_density(x) - frame.log_jacobian(x) if spec.noise else np.zeros(len(x))
    known = np.full(len(x), -1, np.int32) if known is None else known
    recording = Recording()
    if intervals is not None:
        lower, upper, box = map(frame.standardise, (*intervals, np.array([frame.low, frame.high])))
        recording = ImputedIntervals(lower, upper, box, free=TRUE_VALUES not in held)
    parts = problem.parts._replace(recording=recording)
    return replace(
        problem, y=frame.standardise(x), known=known, noise=noise, parts=parts, samples=None, counts=None
    )


def log_jacobian(spec: Spec, x: np.ndarray, intervals: Intervals | None) -> np.ndarray:
    """(n,) from the kernels' likelihoods to the data's. An interval has a probability, which has no units."""
    return spec.frame.log_jacobian(x if intervals is None else np.where(intervals.mask, np.nan, x))


def lower_without_rows(spec: Spec, held: Collection[str] = ()) -> Problem:
    """The kernels draw every variable except those in `held` and those with a custom prior."""
    parts, nothing = spec.parts, np.zeros(0)
    design = Design(
        k=spec.k, d=spec.d, **{name: value for part in parts for name, value in part.design(held).items()}
    )
    return Problem(
        y=np.zeros((0, spec.d)),
        known=nothing.astype(np.int32),
        noise=nothing,
        design=design,
        law=parts.law.kernels,
        parts=Parts(**{kind: part.compiled_under(held) for kind, part in parts._asdict().items()}),
        initial=_initial(spec, design),
        draws_z="z" not in held,
        draws_w=spec.latent is not None and spec.latent.name not in held,
        conjugate_shape=parts.law.has_conjugate_shape,
    )


def lower(spec: Spec, held: Collection[str] = ()) -> Problem:
    problem = with_rows(spec, lower_without_rows(spec, held), spec.observed, spec.known, spec.intervals, held)
    return replace(problem, samples=spec.sample_codes(), counts=spec.counts.weights if spec.counts else None)


def compiled_stand_in(spec: Spec) -> Spec:
    """The model with defaults in place of what only PyMC can evaluate, to find starting values with."""
    if not any(prior.is_custom for prior in spec.priors.values()):
        return spec
    defaults = default_priors(spec)
    replaced = {name: defaults[name] for name, prior in spec.priors.items() if prior.is_custom}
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
