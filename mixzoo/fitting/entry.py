"""`mixzoo.fit`: choose the driver, and wrap its result."""

from dataclasses import replace
from functools import partial
from threading import RLock
from typing import Any

import numpy as np

from mixzoo.answers.fit import Fit
from mixzoo.custom_samplers.pilots import STARTS, Mapper
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.modes import Modes, Search
from mixzoo.fitting.compiled import Sampled, check_memory
from mixzoo.fitting.lengthening import sample_compiled
from mixzoo.fitting.point_estimate import estimate_by_em
from mixzoo.fitting.settings import Settings
from mixzoo.fitting.through_pymc import sample_with_pymc
from mixzoo.models.binding import inspect_model
from mixzoo.models.declaration import declare
from mixzoo.models.edits import Edits, close_held
from mixzoo.models.lowering import compiled_stand_in, lower
from mixzoo.models.own_terms import CompiledTerms, compile_terms
from mixzoo.models.sketching import search_for
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import from_pymc, from_values, relabel_under_edits
from mixzoo.results.verdict import issue_warnings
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
        return FitView(spec, idata, replace(run, edits=edits.description))

    return Fit._of(sample_compiled(terms.spec, settings, suited, view, terms.problem))


def _fit_edited(model: Any, settings: Settings, search: Search | None = None) -> Fit:
    with _PYTENSOR:
        edits = inspect_model(model)
        if settings.method == "em":
            raise ValueError(
                f"EM cannot honour an edited model ({edits.description[0]}). Use method='mcmc', or pm.find_MAP "
                "on the model built with marginalize=True."
            )
        check_memory(edits.spec, settings)
        if (terms := compile_terms(model, edits)) is None:
            return _fit_with_pymc(model, edits, settings)
    return _fit_with_terms(model, edits, terms, settings, search)


def fit_spec(spec: Spec, settings: Settings, search: Search | None = None) -> Fit:
    """Fit without warnings, and without a PyMC graph unless a custom prior needs one."""
    settings = settings.for_columns(spec.d)
    if settings.method == "em":
        return Fit(spec, *from_values(spec, *estimate_by_em(spec, settings, search)))
    if close_held(spec, ()):
        with _PYTENSOR:
            model = declare(replace(spec, marginalize=False))
        return _fit_edited(model, settings, search)
    check_memory(spec, settings)

    def view(sampled: Sampled) -> FitView:
        return FitView(spec, *from_values(spec, *sampled))

    return Fit._of(sample_compiled(spec, settings, search or search_for(spec), view))


def fit(
    model: Any,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    method: str = "mcmc",
    store_latents: bool = False,
    *,
    thin: int | None = None,
    starts: int = STARTS,
) -> Fit:
    """Sample a mixzoo model, relabel its components and diagnose the chains.

    The same seed gives the same draws, whatever `cores` is. Ctrl-C returns the draws so far.

    Parameters
    ----------
    model : pymc.Model
        From `mixzoo.mixture` or a family's factory. Potentials on its parameters are compiled; any other edit
        runs through `pm.sample`, which is slower.
    draws : int, optional
        Draws to keep from each chain: 1000, or 300 with more than 250 columns. Unless `draws` or `thin` is
        given, chains that have nearly converged go on, and keep as many draws over up to 8 times the span.
    tune : int, optional
        Sweeps to discard first, while step sizes adapt: 500, or 150 with more than 250 columns.
    chains : int, default 4
        Chains to run.
    cores : int, optional
        Cores to use; by default all that this process may.
    random_seed : int or numpy.random.Generator, optional
        Makes the fit repeatable.
    progressbar : bool, default True
        Whether to show progress.
    method : {"mcmc", "em"}, default "mcmc"
        "em" gives a point estimate.
    store_latents : bool, default False
        Also keep z and the family's latent, for every draw and row.
    thin : int, optional
        Sweeps per draw after tuning; by default up to 8 on small data, and 1 on large.
    starts : int, default 12
        How many short pilot runs compete to start the chains. From k = 4, one more is grown by splitting.

    Returns
    -------
    Fit
        Whatever needs a look is in its `warnings`, and is issued as `MixzooWarning` too.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> fit = mixzoo.fit(mixzoo.t_mixture(x, k=2), draws=100, tune=100, random_seed=1)
    >>> np.bincount(fit.labels)
    array([30, 20])
    """
    lengths: tuple[Any, Any] = draws, tune
    settings = Settings(
        *lengths, chains, cores, random_seed, progressbar, method, store_latents, thin, starts
    )
    edits = inspect_model(model)
    result = (
        _fit_edited(model, settings.for_columns(edits.spec.d))
        if edits.description
        else fit_spec(edits.spec, settings)
    )
    issue_warnings(result.warnings)
    return result
