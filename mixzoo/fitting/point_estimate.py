"""method="em": the posterior mode under pooling or given priors, and otherwise maximum likelihood."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.search import MAX_ITERATIONS, RIDGE, find_mode, has_converged
from mixzoo.custom_samplers.problem import unflatten
from mixzoo.custom_samplers.search.modes import Search
from mixzoo.fitting.precompiling import compile_ahead
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.models.conversion import to_values
from mixzoo.models.edits import close_held
from mixzoo.models.lowering import compiled_stand_in, lower, lower_without_rows
from mixzoo.models.on_demand import pm
from mixzoo.models.sketching import search_for
from mixzoo.models.spec import Spec
from mixzoo.results.run import Run

_SHAPE_RANGE = (1e-3, 200.0)  # the likelihood of a near-normal component rises for ever with nu or kappa


def _without_default_priors(spec: Spec) -> Design:
    """Flat priors wherever the user gave none, in the form of the proper ones."""
    problem, family = lower_without_rows(spec), spec.family
    design, coefficients, covariance = problem.design, problem.design.coefficients, problem.design.covariance
    default = {name for name, prior in spec.priors.items() if not prior.given}
    if "noise_weight" in default:
        design.weights.noise_rest = 1.0
    for row, name in enumerate((family.location, family.drift)):
        if name in default and f"{name}_strength" not in spec.priors.keys() - default:
            coefficients.strength[row] = coefficients.learned[row] = 0
    if spec.structure.parameter in default:
        covariance.dof[:], covariance.scale[:] = -(spec.d + 1), RIDGE * np.eye(covariance.side)
        covariance.variance_shape[:], covariance.variance_rate[:] = -1, RIDGE / 2
    design.optional = tuple(prior.flattened() for prior in design.optional)
    for part, prior in ((spec.parts.law, design.shape), (spec.parts.warp, design.warp)):
        if any(scalar.name in default for scalar in part.scalars):
            prior.coefficients[:] = 0
            prior.limits[:] = np.clip(prior.limits, *_SHAPE_RANGE) if prior is design.shape else prior.limits
    return design


def _search(spec: Spec, settings: Settings, search: Search) -> tuple[Climber, list[str]]:
    rng, proper = np.random.default_rng(settings.random_seed), lower(spec)
    compile_ahead(proper, settings.threads)
    with ThreadPoolExecutor(settings.threads) as pool:
        sample, kinds = proper.parts.law.pilots_for_em(
            proper, lambda problem: search(problem, rng, settings.starts, pool.map), rng
        )
    pilots = kinds[0]
    starts = [
        np.array([draws for pilot in kind for draws in pilot.draws[[len(pilot.draws) // 2, -1]]])
        for kind in kinds
    ]
    held = [name for name, parameter in proper.design.layout().items() if parameter.held_by_em]
    for name, each in product(held, starts):
        unflatten(proper.design, each)[name][:] = np.median(
            unflatten(proper.design, pilots[0].draws)[name], axis=0
        )
    cautions: list[str] = []
    exact = proper.parts.recording.completed(proper, pilots[0].draws, rng)
    sample = exact if sample is proper else sample.parts.recording.completed(sample, pilots[0].draws, rng)
    for design in (
        [proper.design] if spec.pooled or spec.factors else [_without_default_priors(spec), proper.design]
    ):
        problem = replace(exact, design=design)
        on_sample = problem if sample is exact else replace(sample, design=design)
        modes = [find_mode(problem, on_sample, list(each), spec.family.set_back) for each in starts]
        if any(modes):
            return max(filter(None, modes), key=lambda climber: climber.objective[-1]), cautions
        cautions.append(
            "Maximum likelihood degenerates here, so this is the mode under the default priors; try a smaller k."
        )
    raise FloatingPointError(
        "EM found no finite optimum. Check for extreme values in the data or the priors."
    )


def _mode_under_custom_priors(
    spec: Spec, values: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], bool]:
    """From EM's estimate under stand-in priors, by PyMC's optimiser on the marginal model."""
    from mixzoo.models.declaration import declare  # it loads PyMC

    model = declare(replace(spec.with_points(), marginalize=True))
    varied = [
        rv for rv in model.free_RVs if rv.name not in ("log_pooling", "shrinkage", "sharing", *spec.strengths)
    ]
    start = {rv.name: values[rv.name] for rv in model.free_RVs if rv.name in values}
    if not np.isfinite(
        model.compile_logp()(pm.initial_point.make_initial_point_fn(model=model, overrides=start)(0))
    ):
        start = {name: value for name, value in start.items() if name not in close_held(spec, ())}
    mode, result = pm.find_MAP(
        start, vars=varied, model=model, progressbar=False, return_raw=True, maxeval=20_000
    )
    return {name: np.asarray(mode.get(name, values[name]), float) for name in spec.dims}, bool(
        result and result.success
    )


def estimate_by_em(
    spec: Spec, settings: Settings, search: Search | None = None
) -> tuple[dict[str, np.ndarray], Run]:
    """Named values with a chain and a draw axis of length 1."""
    stand_in = compiled_stand_in(spec)
    if close_held(spec, ()) and spec.with_points().has_true_values and spec.family.has_marginals:
        option = "periodic" if spec.periods else "errors"
        raise ValueError(
            f'method="em" does not work with both {option}= and a custom prior. Use method="mcmc".'
        )
    with progress_bar("EM (the first run compiles)", None, settings.progressbar):
        climber, cautions = _search(stand_in, settings, search or search_for(stand_in))
        values = to_values(stand_in, climber.problem.design, climber.chain.now.flat)
        offset = spec.frame.log_jacobian(spec.parts.recording.own[0]) @ spec.row_weights
        objective, settled = (
            tuple(float(value + offset) for value in climber.objective),
            has_converged(climber),
        )
        if close_held(spec, ()):
            (values, settled), objective = _mode_under_custom_priors(spec, values), ()
    if not settled:
        cautions.append(
            f"The estimate was still improving after {MAX_ITERATIONS} iterations; try a simpler model, or MCMC."
        )
    run = Run("em", settings.random_seed, cautions=tuple(cautions), objective=objective, settled=settled)
    return {name: value[None, None] for name, value in values.items()}, run
