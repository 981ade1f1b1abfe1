"""Priors of the user's that conflict with the data.

With each row kept in its component, a short chain is run without the prior. If that fits the rows far better, the
prior was holding the parameter away from them. A prior on a centre can also conflict in two ways that cost no fit.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from mixzoo.custom_samplers.evaluate import evaluate
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.models.conversion import write_values
from mixzoo.models.description import meaning
from mixzoo.models.lowering import lower
from mixzoo.models.priors.choosing import default_priors
from mixzoo.models.spec import Spec
from mixzoo.results.moments import component_centres
from mixzoo.results.posterior import Posterior

_MOST_ROWS, _BURN_IN, _DRAWS, _THIN = 2000, 60, 20, 2
_DECISIVE = 10.0  # a gain in log-likelihood, beyond four of its standard deviations between draws
_FAR = 5.0  # of the prior's standard deviations
_SURELY = 0.99


def _suspects(spec: Spec) -> list[str]:
    """A fixed centre can be a mistake, but another fixed value is a choice of model."""
    defaults = default_priors(spec)
    return [
        name
        for name, prior in spec.priors.items()
        if prior.given and name in defaults and not defaults[name].is_fixed
        if name in spec.family.vectors or not prior.is_fixed
    ]


def _held_away(posterior: Posterior, name: str) -> str | None:
    from mixzoo.models.edits import close_held

    spec, rng, flat = posterior.spec, np.random.default_rng(0), posterior.flat(1)[-1]
    defaults = {
        each: prior for each, prior in default_priors(spec).items() if each in (name, f"{name}_strength")
    }
    freed = spec.with_priors(defaults)
    rows = np.sort(rng.permutation(spec.n)[:_MOST_ROWS])
    chances = posterior.evaluate_fitted(flat[None], rows).probabilities.cumsum(axis=1)
    z = (chances < rng.random((rows.size, 1)) * chances[:, -1:]).sum(axis=1)
    problem = replace(lower(freed, close_held(freed, ())).subset(rows), known=z.astype(np.int32))
    start = problem.initial.copy()
    write_values(freed, problem.design, posterior.named(flat), start)
    sampler = Sampler(problem, rng)
    sampler.load(start)
    sampler.set_tuning(True)
    sampler.run(1, _BURN_IN)
    before, *after = evaluate(problem, np.vstack([start, sampler.run(_DRAWS, _THIN)])).totals
    if (gain := np.mean(after) - before) > _DECISIVE + 4 * np.std(after):
        return f"without it, the log-likelihood of the same components rises by {gain:,.0f} or more"
    return None


def _overruled(spec: Spec, draws: xr.Dataset, name: str, occupied: np.ndarray) -> str | None:
    prior = spec.priors[name]
    if name not in spec.family.vectors or prior.kind not in ("Normal", "MvNormal"):
        return None
    sd = prior["sigma"] if prior.kind == "Normal" else np.sqrt(np.einsum("...ii->...i", prior["cov"]))
    distance = np.abs((draws[name].values.mean(axis=(0, 1)) - prior["mu"]) / sd)[occupied].max(initial=0)
    return (
        f"the data put it {distance:.0f} of the prior's sds from the prior's mean"
        if distance > _FAR
        else None
    )


def _stranded(spec: Spec, draws: xr.Dataset, name: str, occupied: np.ndarray) -> str | None:
    if name != spec.family.vectors[0] or occupied.size == spec.k:
        return None
    centres = component_centres(draws, spec.family)[1]
    outside = np.maximum((centres < spec.frame.low).mean(axis=0), (centres > spec.frame.high).mean(axis=0))
    stranded = np.setdiff1d(np.flatnonzero((outside >= _SURELY).any(axis=1)), occupied)
    return f"it keeps component {stranded[0]} outside their range" if stranded.size else None


def conflict_cautions(posterior: Posterior, draws: xr.Dataset, occupied: np.ndarray) -> list[str]:
    spec, cautions = posterior.spec, []
    empty = np.setdiff1d(np.arange(spec.k), occupied).tolist()
    for name in _suspects(spec):
        sign = _overruled(spec, draws, name, occupied) or _held_away(posterior, name)
        if sign := sign or _stranded(spec, draws, name, occupied):
            sentences = [
                f"The prior on {name} conflicts with the data: {sign}.",
                meaning(spec, name),
                f"That may be why some components are empty ({', '.join(map(str, empty))})." * bool(empty),
                "Check its place and its units, or widen it; mixzoo.sensitivity shows what it decides.",
            ]
            cautions.append(" ".join(filter(None, sentences)))
    return cautions
