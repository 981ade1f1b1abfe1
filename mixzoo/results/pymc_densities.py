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

from mixzoo.custom_samplers.steps.declared import declarations
from mixzoo.models.binding import Declaration
from mixzoo.models.edits import free_parents, signatures
from mixzoo.models.naming import Naming
from mixzoo.results.assembly import SAMPLE_DIMS, complete_draws, with_placeholders
from mixzoo.results.criteria import stored_log_likelihood
from mixzoo.results.posterior import Posterior

_pymc_log_density = log_density.compute_log_density
_REMEDY = "mixzoo.Fit.from_idata(model, idata).add_log_likelihood() gives the groups that ArviZ needs."


def _marginal(
    model: Any, declaration: Declaration, draws: xr.Dataset, sample_dims: Sequence[str]
) -> xr.Dataset:
    try:
        if tuple(sample_dims) != SAMPLE_DIMS:
            raise ValueError(f"sample_dims must be {SAMPLE_DIMS}.")
        edits = declaration.edits_of(model)
        draws = complete_draws(model, edits, edits.naming.localised(draws))
    except ValueError as error:
        raise ValueError(
            f"The likelihood with the latents summed out cannot be computed. {error} For new rows, use "
            f"fit.score_samples. Otherwise, {_REMEDY}"
        ) from None
    return edits.naming.in_full(stored_log_likelihood(Posterior(edits.spec, draws), draws))


def _by_pymc(model: Any, draws: xr.Dataset, names: list[str], **options: Any) -> xr.Dataset:
    """A fit stores no latents by default, so PyMC gets placeholders for those that these terms do not read."""
    free = {rv.name for rv in model.free_RVs}
    read = free_parents(signatures(model, Naming()), [name for name in names if name in model.named_vars])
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
    mixtures = [each for each in declarations(model) if each.has_latents or each.spec.has_true_values]
    if not mixtures:
        return _pymc_log_density(
            idata, var_names=var_names, extend_inferencedata=extend_inferencedata, model=model, **options
        )
    targets = [rv.name for rv in (model.observed_RVs if kind == "likelihood" else model.free_RVs)]
    if (
        var_names is None
    ):  # a labelled row's marginal term holds its label's too, and any row's its categories'
        labels = {
            each.prefix + name for each in mixtures for name in ("labels", "categories") if name in each.graph
        }
        var_names = [name for name in targets if name not in labels]
    draws, parts = idata["posterior"], []
    draws = draws.to_dataset() if isinstance(draws, xr.DataTree) else draws
    for each in mixtures:
        if kind == "likelihood" and (rows := f"{each.prefix}x") in targets and rows in var_names:
            parts.append(_marginal(model, each, draws, options.get("sample_dims", SAMPLE_DIMS)))
            var_names = [name for name in var_names if name != rows]
    if var_names:
        parts.append(_by_pymc(model, draws, list(var_names), **options))
    group = xr.merge(parts, join="exact", compat="equals")
    if not extend_inferencedata:
        return group
    idata[f"log_{kind}"] = group
    return idata


def wrap_pymc() -> None:
    log_density.compute_log_density = _log_density
