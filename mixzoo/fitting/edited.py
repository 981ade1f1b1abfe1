"""Fitting a model that has a user's own priors or terms, which PyMC must read."""

from dataclasses import replace
from functools import partial
from threading import RLock
from typing import Any

import numpy as np

from mixzoo.answers.fit import Fit
from mixzoo.custom_samplers.pilots import Mapper
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.modes import Modes, Search
from mixzoo.fitting.compiled import Sampled, check_memory
from mixzoo.fitting.lengthening import sample_compiled
from mixzoo.fitting.settings import Settings
from mixzoo.fitting.through_pymc import sample_with_pymc
from mixzoo.models.binding import inspect_model
from mixzoo.models.declaration import declare
from mixzoo.models.edits import Edits
from mixzoo.models.lowering import compiled_stand_in, lower
from mixzoo.models.own_terms import CompiledTerms, compile_terms
from mixzoo.models.sketching import search_for
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import from_pymc, from_values, relabel_under_edits
from mixzoo.results.counted_view import fit_view
from mixzoo.results.view import FitView

#: PyTensor is not thread-safe, and studies fit side by side.
_PYTENSOR = RLock()


def _fit_with_pymc(model: Any, edits: Edits, settings: Settings) -> Fit:
    idata, run = from_pymc(model, edits, sample_with_pymc(model, edits, settings))
    stopped = (
        idata.posterior.sizes["draw"] < settings.draws or idata.posterior.sizes["chain"] < settings.chains
    )
    cautions = (*run.cautions, *["Sampling was interrupted; the fit holds the draws made so far."] * stopped)
    return Fit(
        edits.spec, idata, replace(run, seed=settings.random_seed, cautions=cautions, interrupted=stopped)
    )


def _fit_with_terms(
    model: Any, edits: Edits, terms: CompiledTerms, settings: Settings, search: Search | None
) -> Fit:
    spec = replace(edits.spec, compact=terms.spec.compact)
    stand_in = compiled_stand_in(spec)
    search = search if search and spec.compact == edits.spec.compact else search_for(stand_in)

    def suited(problem: Problem, rng: np.random.Generator, starts: int, mapper: Mapper) -> Modes:
        sample, (best, *others) = search(lower(stand_in), rng, starts, mapper)
        spaced = np.linspace(-1, -len(best.draws), settings.chains).astype(int)[::-1]
        return Modes(sample, [replace(best, draws=terms.suit(best.draws[spaced])), *others])

    def view(sampled: Sampled) -> FitView:
        with _PYTENSOR:
            idata, run = from_values(spec, *sampled, relabel=partial(relabel_under_edits, model, edits))
        return fit_view(spec, idata, replace(run, edits=edits.description))

    return Fit._of(sample_compiled(terms.spec, settings, suited, view, terms.problem))


def fit_edited(model: Any, edits: Edits, settings: Settings, search: Search | None = None) -> Fit:
    with _PYTENSOR:
        if settings.method == "em":
            raise ValueError(
                f"EM cannot honour an edited model ({edits.description[0]}). Use method='mcmc', or pm.find_MAP "
                "on the model built with marginalize=True."
            )
        check_memory(edits.spec, settings)
        if (terms := compile_terms(model, edits)) is None:
            return _fit_with_pymc(model, edits, settings)
    return _fit_with_terms(model, edits, terms, settings, search)


def fit_with_custom_priors(spec: Spec, settings: Settings, search: Search | None) -> Fit:
    with _PYTENSOR:
        model = declare(replace(spec, marginalize=False))
        edits = inspect_model(model)
    return fit_edited(model, edits, settings, search)
