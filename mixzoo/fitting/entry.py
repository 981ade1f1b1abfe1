"""`mixzoo.fit`: choose the driver, and wrap its result."""

from dataclasses import replace
from typing import Any

from mixzoo.answers.fit import Fit
from mixzoo.custom_samplers.pilots import STARTS
from mixzoo.custom_samplers.search.modes import Search, find_modes
from mixzoo.fitting.compiled import check_memory, sample_compiled
from mixzoo.fitting.point_estimate import estimate_by_em
from mixzoo.fitting.settings import Settings
from mixzoo.fitting.through_pymc import sample_with_pymc
from mixzoo.models.binding import inspect_model
from mixzoo.models.declaration import declare
from mixzoo.models.edits import close_held
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import from_pymc, from_values
from mixzoo.results.verdict import issue_warnings


def _fit_with_pymc(model: Any, settings: Settings) -> Fit:
    edits = inspect_model(model)
    if settings.method == "em":
        raise ValueError(
            f"EM cannot honour an edited model ({edits.description[0]}). Use method='mcmc', or pm.find_MAP "
            "on the model built with marginalize=True."
        )
    check_memory(edits.spec, settings)
    idata, run = from_pymc(model, edits, sample_with_pymc(model, edits, settings))
    stopped = (
        idata.posterior.sizes["draw"] < settings.draws or idata.posterior.sizes["chain"] < settings.chains
    )
    cautions = (*run.cautions, *["Sampling was interrupted; the fit holds the draws made so far."] * stopped)
    return Fit(
        edits.spec, idata, replace(run, seed=settings.random_seed, cautions=cautions, interrupted=stopped)
    )


def fit_spec(spec: Spec, settings: Settings, search: Search = find_modes) -> Fit:
    """Fit without warnings, and without a PyMC graph unless a custom prior needs one."""
    if settings.method == "em":
        return Fit(spec, *from_values(spec, *estimate_by_em(spec, settings, search)))
    if close_held(spec, ()):
        return _fit_with_pymc(declare(replace(spec, marginalize=False)), settings)
    check_memory(spec, settings)
    return Fit(spec, *from_values(spec, *sample_compiled(spec, settings, search)))


def fit(
    model: Any,
    draws: int = 1000,
    tune: int = 1000,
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
        From `mixzoo.mixture` or a family's factory. An edited one runs through `pm.sample`, which is slower.
    draws : int, default 1000
        Draws to keep from each chain.
    tune : int, default 1000
        Sweeps to discard first, while step sizes adapt.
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
    settings = Settings(
        draws, tune, chains, cores, random_seed, progressbar, method, store_latents, thin, starts
    )
    edits = inspect_model(model)
    result = _fit_with_pymc(model, settings) if edits.description else fit_spec(edits.spec, settings)
    issue_warnings(result.warnings)
    return result
