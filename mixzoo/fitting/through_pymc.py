"""PyMC as the driver, for models with terms or priors that only PyMC can evaluate."""

from typing import Any

import numpy as np
import pymc as pm

from mixzoo.custom_samplers.steps.declared import declarations
from mixzoo.custom_samplers.steps.mixture import MixtureGibbs
from mixzoo.fitting.processes import process_options
from mixzoo.fitting.settings import Settings
from mixzoo.models.binding import ModelBinding
from mixzoo.models.edits import Edits, initialised


def _start_for_nuts(model: Any, edits: Edits, seed: int, starts: int) -> dict[str, np.ndarray]:
    binding = ModelBinding(model, edits, ())
    names = {edits.naming.full(name): name for name in binding.names}
    if names.keys() & initialised(model):
        return {}
    free = [rv for rv in model.free_RVs if rv.name in names]
    at_start = model.compile_fn(
        model.replace_rvs_by_values(free),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    default = dict(zip([names[rv.name] for rv in free], at_start(model.initial_point(seed)), strict=True))
    found = binding.start(default, np.random.default_rng(seed), starts)
    return {edits.naming.full(name): value for name, value in found.items()}


def sample_with_pymc(model: Any, edits: Edits, settings: Settings) -> Any:
    spec, seed = edits.spec, settings.random_seed
    latents = {each.prefix + name for each in declarations(model) for name in each.spec.latents}
    latents = (
        set()
        if settings.store_latents
        else latents - {edits.naming.full("z") for _ in edits.terms_reading("z")}
    )
    options: dict[str, Any]
    if spec.marginalize:
        if settings.thin or settings.store_latents:
            raise ValueError(
                "An edited marginal model runs on NUTS, which has no latents and no thin; drop those arguments."
            )
        options = {
            "initvals": _start_for_nuts(model, edits, seed, settings.starts),
            "init": "adapt_diag",
            "nuts_sampler": "pymc",
        }
    else:
        options = {"step": MixtureGibbs(model=model, thin=settings.thin, starts=settings.starts)}
    return pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        random_seed=seed,
        progressbar=settings.progressbar,
        quiet=not settings.progressbar,
        var_names=[var.name for var in [*model.free_RVs, *model.deterministics] if var.name not in latents],
        compute_convergence_checks=False,
        model=model,
        **process_options(settings),
        **options,
    )
