"""`mixzoo.fit`: choose the driver, and wrap its result. What loads PyMC is imported where it is needed."""

from typing import Any

from mixzoo.answers.fit import Fit
from mixzoo.custom_samplers.pilots import STARTS
from mixzoo.custom_samplers.search.modes import Search
from mixzoo.fitting.compiled import Sampled, check_memory
from mixzoo.fitting.lengthening import sample_compiled
from mixzoo.fitting.point_estimate import estimate_by_em
from mixzoo.fitting.settings import Settings
from mixzoo.models.edits import close_held
from mixzoo.models.sketching import search_for
from mixzoo.models.spec import Spec
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.results.assembly import from_values
from mixzoo.results.counted_view import fit_view
from mixzoo.results.verdict import issue_warnings
from mixzoo.results.view import FitView


@keeping_filters()
def fit_spec(spec: Spec, settings: Settings, search: Search | None = None) -> Fit:
    """Fit without warnings, and without a PyMC graph unless a custom prior needs one."""
    settings = settings.for_columns(spec.d)
    if settings.method == "em" and spec.k_range:
        raise ValueError('A range for k is sampled, so it does not work with method="em". Use mixzoo.select.')
    if settings.method == "em":
        return Fit(spec, *from_values(spec, *estimate_by_em(spec, settings, search)))
    if close_held(spec, ()):
        from mixzoo.fitting.edited import fit_with_custom_priors

        return fit_with_custom_priors(spec, settings, search)
    check_memory(spec, settings)

    def view(sampled: Sampled) -> FitView:
        return fit_view(spec, *from_values(spec, *sampled))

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
    name: str | None = None,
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
        given, chains that are on their way to converge go on, with as many draws over up to 32 times the span.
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
    name : str, optional
        Which mixture the result describes, if the model has several.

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
    from mixzoo.fitting.edited import fit_edited
    from mixzoo.models.binding import inspect_model

    lengths: tuple[Any, Any] = draws, tune
    settings = Settings(
        *lengths, chains, cores, random_seed, progressbar, method, store_latents, thin, starts
    )
    with keeping_filters():
        edits = inspect_model(model, name)
        result = (
            fit_edited(model, edits, settings.for_columns(edits.spec.d))
            if edits.description
            else fit_spec(edits.spec, settings)
        )
        issue_warnings(result.warnings)
    return result
