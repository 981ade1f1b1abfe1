"""`mixzoo.waic`, in ArviZ's form."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import arviz as az
import numpy as np
import xarray as xr

from mixzoo.results.assembly import SAMPLE_DIMS
from mixzoo.results.criteria import Criteria, needs_draws

_DOUBTFUL_VARIANCE = 0.4  # Vehtari, Gelman and Gabry's limit for a row's share of WAIC's penalty


@dataclass(kw_only=True, repr=False)
class _WAICData(az.ELPDData):  # type: ignore[misc]
    _kind: ClassVar[str] = "waic"


def _pointwise_terms(idata: Any, var_name: str | None) -> tuple[xr.DataArray, xr.DataArray, int]:
    """Each row's log mean likelihood and variance of the log-likelihood, and the number of draws."""
    if isinstance(criteria := getattr(idata, "criteria", None), Criteria):  # a Fit needs no pointwise group
        if "waic" not in criteria:
            raise needs_draws("WAIC")
        found, rows = criteria.evaluation, {"row": np.arange(criteria.evaluation.log_mean.size)}
        return xr.DataArray(found.log_mean, rows), xr.DataArray(found.variance, rows), found.totals.size
    if not isinstance(idata, xr.DataTree) or "log_likelihood" not in idata.children:
        raise ValueError(
            "WAIC needs a log_likelihood group. Pass the Fit itself, or fit.add_log_likelihood()."
        )
    group = idata["log_likelihood"].to_dataset()
    names = list(group.data_vars) if var_name is None else [var_name]
    if len(names) != 1 or names[0] not in group:
        raise ValueError(f"Choose var_name from the log-likelihoods: {list(group.data_vars)}.")
    values = group[names[0]]
    top = values.max(SAMPLE_DIMS)
    log_mean = top + xr.ufuncs.log(xr.ufuncs.exp(values - top).mean(SAMPLE_DIMS))
    return log_mean, values.var(SAMPLE_DIMS, ddof=1), values.sizes["chain"] * values.sizes["draw"]


def waic(idata: Any, var_name: str | None = None) -> Any:
    """WAIC, on the log scale.

    Parameters
    ----------
    idata : Fit or xarray.DataTree
        A fit, or ArviZ data with a log-likelihood.
    var_name : str, optional
        The observed variable, if there are several.

    Returns
    -------
    ELPDData
        Its `warning` is set if some row's log-likelihood has a variance above 0.4; prefer LOO then.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> fit = mixzoo.fit(mixzoo.t_mixture(x, k=2), draws=50, tune=50, random_seed=1)
    >>> mixzoo.waic(fit).n_data_points
    50
    """
    log_mean, variance, draws = _pointwise_terms(idata, var_name)
    terms = log_mean - variance
    return _WAICData(
        elpd=float(terms.sum()),
        se=math.sqrt(terms.size * float(terms.var())),
        p=float(variance.sum()),
        n_samples=draws,
        n_data_points=terms.size,
        scale="log",
        warning=bool((variance > _DOUBTFUL_VARIANCE).any()),
        good_k=None,
        elpd_i=terms,
    )
