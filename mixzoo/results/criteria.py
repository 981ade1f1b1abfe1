"""Information criteria, from the likelihood with every latent integrated out."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import arviz as az
import numpy as np
import xarray as xr

from mixzoo.custom_samplers.evaluate import Evaluation
from mixzoo.custom_samplers.search.growth import component_charge
from mixzoo.models.description import count_parameters
from mixzoo.models.memory import require_memory
from mixzoo.results.assembly import SAMPLE_DIMS, labelled_dataset
from mixzoo.results.posterior import Posterior

CRITERIA = ("waic", "loo", "bic", "bicm", "icl", "wicl")
POINT_CRITERIA = ("bic", "icl")
_ROW_DRAWS, _ROW_DRAWS_AT_ONCE = 10**8, 10**7
_DOUBTFUL_VARIANCE = 0.4  # Vehtari, Gelman and Gabry's limit for a row's share of WAIC's penalty


def needs_draws(what: str) -> ValueError:
    return ValueError(f'{what} needs posterior draws, and this is a point estimate. Fit with method="mcmc".')


def log_likelihood(posterior: Posterior, flats: np.ndarray, rows: slice = slice(None)) -> xr.Dataset:
    """ArviZ's pointwise group."""
    spec = posterior.spec
    values = posterior.evaluate_fitted(flats, rows, pointwise=True).pointwise
    assert values is not None
    return labelled_dataset(
        spec, {"x": ((*SAMPLE_DIMS, "row"), values.reshape(posterior.chains, -1, values.shape[1]))}
    )


def stored_log_likelihood(posterior: Posterior, draws: xr.Dataset) -> xr.Dataset:
    """The group for every row under every draw, numbered as `draws` are."""
    require_memory(
        12 * posterior.spec.n * posterior.chains * posterior.draws,
        "The log-likelihood of every row under every draw",
        "Use fit.criteria, which does not store it.",
    )
    return log_likelihood(posterior, posterior.flat()).assign_coords(
        chain=draws["chain"], draw=draws["draw"][posterior.whole]
    )


class Criteria(Mapping[str, float]):
    """On the deviance scale, so lower is better. Each is computed when it is first read."""

    def __init__(self, posterior: Posterior, has_draws: bool) -> None:
        self._posterior, self._spec = posterior, posterior.spec
        self._names = CRITERIA if has_draws else POINT_CRITERIA

    def __getitem__(self, name: str) -> float:
        if name not in CRITERIA:
            raise KeyError(f"Unknown criterion {name!r}. Choose from: {', '.join(self._names)}.")
        if name not in self._names:
            raise needs_draws(name.upper())
        return float(getattr(self, f"_{name}"))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name!r}: {value:.1f}" for name, value in self.items()) + "}"

    def _flats(self) -> np.ndarray:
        return self._posterior.affordable(_ROW_DRAWS)

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._posterior.evaluate_fitted(self._flats())

    @cached_property
    def _overlap(self) -> float:
        return -2 * np.log(self._evaluation.probabilities.max(axis=1)) @ self._spec.row_weights

    @property
    def _waic(self) -> float:
        return self._evaluation.waic

    @property
    def _wicl(self) -> float:
        spec = self._spec
        return self._waic + self._overlap + spec.k * component_charge(spec.counted, spec.d)

    @cached_property
    def _bic(self) -> float:
        spec, posterior = self._spec, self._posterior
        weights = spec.row_weights
        best = posterior.evaluate_fitted(posterior.point[None]).log_mean @ weights
        if "waic" in self:
            best = np.fmax(best, self._evaluation.totals.max())
        return -2 * best + count_parameters(spec, posterior.named(posterior.point)) * math.log(weights.sum())

    @property
    def _icl(self) -> float:
        return self._bic + self._overlap

    @property
    def _bicm(self) -> float:
        totals = self._evaluation.totals
        return -2 * (totals.mean() + totals.var()) + 2 * totals.var() * math.log(self._spec.counted)

    @cached_property
    def _loo(self) -> float:
        """A block of rows at a time, since each row's term depends on that row alone."""
        flats, totals = self._flats(), self._evaluation.totals.reshape(self._posterior.chains, -1)
        efficiency = float(np.nan_to_num(az.ess(totals, method="mean", relative=True), nan=1.0))
        blocks = np.linspace(0, self._spec.n, 1 + math.ceil(self._spec.n * len(flats) / _ROW_DRAWS_AT_ONCE))
        parts = (
            log_likelihood(self._posterior, flats, slice(round(start), round(stop)))
            for start, stop in zip(blocks, blocks[1:], strict=False)
        )
        return -2 * sum(
            az.loo(xr.DataTree.from_dict({"log_likelihood": part}), pointwise=False, reff=efficiency).elpd
            for part in parts
        )


@dataclass(kw_only=True, repr=False)
class _WAICData(az.ELPDData):  # type: ignore[misc]
    _kind: ClassVar[str] = "waic"


def _pointwise_terms(idata: Any, var_name: str | None) -> tuple[xr.DataArray, xr.DataArray, int]:
    """Each row's log mean likelihood and variance of the log-likelihood, and the number of draws."""
    if isinstance(criteria := getattr(idata, "criteria", None), Criteria):  # a Fit needs no pointwise group
        if "waic" not in criteria:
            raise needs_draws("WAIC")
        found, rows = criteria._evaluation, {"row": np.arange(criteria._spec.n)}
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
