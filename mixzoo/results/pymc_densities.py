"""Make `pm.compute_log_likelihood` give a mixture's marginal likelihood.

Left alone, it conditions on z and the latent, and WAIC and LOO then rank models wrongly. PyMC has no hook
for this, so the one function behind all its routes is wrapped. Other models pass through untouched.
"""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import pymc as pm
import xarray as xr
from pymc.stats import log_density

from mixzoo.models.binding import find_declaration, inspect_model
from mixzoo.models.edits import free_parents, signatures
from mixzoo.results.assembly import SAMPLE_DIMS, complete_draws, with_placeholders
from mixzoo.results.criteria import stored_log_likelihood
from mixzoo.results.posterior import Posterior

_pymc_log_density = log_density.compute_log_density
_REMEDY = "mixzoo.Fit.from_idata(model, idata).add_log_likelihood() gives the groups that ArviZ needs."


def _marginal(model: Any, draws: xr.Dataset, sample_dims: Sequence[str]) -> xr.Dataset:
    try:
        if tuple(sample_dims) != SAMPLE_DIMS:
            raise ValueError(f"sample_dims must be {SAMPLE_DIMS}.")
        edits = inspect_model(model)
        draws = complete_draws(model, edits, draws)
    except ValueError as error:
        raise ValueError(
            f"The likelihood with the latents summed out cannot be computed. {error} For new rows, use "
            f"fit.score_samples. Otherwise, {_REMEDY}"
        ) from None
    return stored_log_likelihood(Posterior(edits.spec, draws), draws)


def _by_pymc(model: Any, draws: xr.Dataset, names: list[str], **options: Any) -> xr.Dataset:
    """A fit stores no latents by default, so PyMC gets placeholders for those that these terms do not read."""
    free = {rv.name for rv in model.free_RVs}
    read = free_parents(signatures(model), [name for name in names if name in model.named_vars])
    if absent := sorted((read | free.intersection(names)) - draws.data_vars.keys()):
        raise ValueError(
            f"The posterior lacks {absent}. Fit with store_latents=True, or leave what reads them out of "
            f"var_names. Or {_REMEDY}"
        )
    posterior = xr.DataTree.from_dict({"posterior": with_placeholders(model, draws)})
    return _pymc_log_density(posterior, var_names=names, extend_inferencedata=False, model=model, **options)


@wraps(_pymc_log_density)
def _log_density(
    idata: Any,
    *,
    var_names: Sequence[str] | None = None,
    extend_inferencedata: bool = True,
    model: Any = None,
    **options: Any,
) -> Any:
    model, kind = pm.modelcontext(model), options.get("kind", "likelihood")
    declaration = find_declaration(model)
    if declaration is None or not (declaration.has_latents or declaration.spec.has_true_values):
        return _pymc_log_density(
            idata, var_names=var_names, extend_inferencedata=extend_inferencedata, model=model, **options
        )
    targets = [rv.name for rv in (model.observed_RVs if kind == "likelihood" else model.free_RVs)]
    if var_names is None:  # a labelled row's marginal term holds its label's too
        var_names = [name for name in targets if name != "labels" or name not in declaration.graph]
    draws, parts = idata["posterior"], []
    draws = draws.to_dataset() if isinstance(draws, xr.DataTree) else draws
    if kind == "likelihood" and "x" in targets and "x" in var_names:
        parts.append(_marginal(model, draws, options.get("sample_dims", SAMPLE_DIMS)))
        var_names = [name for name in var_names if name != "x"]
    if var_names:
        parts.append(_by_pymc(model, draws, list(var_names), **options))
    group = xr.merge(parts, join="exact", compat="equals")
    if not extend_inferencedata:
        return group
    idata[f"log_{kind}"] = group
    return idata


def wrap_pymc() -> None:
    log_density.compute_log_density = _log_density
