"""Information criteria, from the likelihood with every latent integrated out."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from mixzoo.custom_samplers.evaluate import Evaluation
from mixzoo.custom_samplers.search.growth import component_charge
from mixzoo.models.description import count_parameters
from mixzoo.models.memory import require_memory
from mixzoo.results.assembly import SAMPLE_DIMS, labelled_dataset
from mixzoo.results.posterior import Posterior

CRITERIA = ("waic", "loo", "bic", "bicm", "icl", "wicl")
POINT_CRITERIA = ("bic", "icl")
_ROW_DRAWS, _ROW_DRAWS_AT_ONCE = 10**8, 10**7
_SHORTEST_TAIL = 5  # that ArviZ fits, from at most a fifth of the draws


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


def left_out_elpd(pointwise: xr.Dataset, efficiency: float) -> float:
    """PSIS, or plain importance sampling for a row with no tail to smooth: too few draws, or its worst all equal."""
    import arviz as az

    values = np.sort(pointwise["x"].values.reshape(-1, pointwise.sizes["row"]), axis=0)
    has_tail = values[_SHORTEST_TAIL - 1 if len(values) >= 5 * _SHORTEST_TAIL else 0] > values[0]
    elpd = np.sum(math.log(len(values)) - logsumexp(-values[:, ~has_tail], axis=0))
    if has_tail.any():
        smoothed = xr.DataTree.from_dict({"log_likelihood": pointwise.isel(row=has_tail)})
        elpd += az.loo(smoothed, pointwise=False, reff=efficiency).elpd
    return float(elpd)


class Criteria(Mapping[str, float]):
    """On the deviance scale, so lower is better. Each is computed when it is first read."""

    def __init__(self, posterior: Posterior, names: tuple[str, ...]) -> None:
        self._posterior, self._spec = posterior, posterior.spec
        self._names = names

    def __getitem__(self, name: str) -> float:
        if name not in CRITERIA:
            raise KeyError(f"Unknown criterion {name!r}. Choose from: {', '.join(self._names)}.")
        if name not in self._names and self._spec.k_range:
            raise ValueError(f"{name.upper()} needs one k, and this fit has a range. Use waic or loo.")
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
    def evaluation(self) -> Evaluation:
        return self._posterior.evaluate_fitted(self._flats())

    @cached_property
    def _overlap(self) -> float:
        return -2 * np.log(self.evaluation.probabilities.max(axis=1)) @ self._spec.row_weights

    @property
    def _waic(self) -> float:
        return self.evaluation.waic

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
            best = np.fmax(best, self.evaluation.totals.max())
        return -2 * best + count_parameters(spec, posterior.named(posterior.point)) * math.log(weights.sum())

    @property
    def _icl(self) -> float:
        return self._bic + self._overlap

    @property
    def _bicm(self) -> float:
        totals = self.evaluation.totals
        return -2 * (totals.mean() + totals.var()) + 2 * totals.var() * math.log(self._spec.counted)

    @cached_property
    def _loo(self) -> float:
        """A block of rows at a time, since each row's term depends on that row alone."""
        import arviz as az

        flats, totals = self._flats(), self.evaluation.totals.reshape(self._posterior.chains, -1)
        efficiency = float(np.nan_to_num(az.ess(totals, method="mean", relative=True), nan=1.0))
        blocks = np.linspace(0, self._spec.n, 1 + math.ceil(self._spec.n * len(flats) / _ROW_DRAWS_AT_ONCE))
        parts = (
            log_likelihood(self._posterior, flats, slice(round(start), round(stop)))
            for start, stop in zip(blocks, blocks[1:], strict=False)
        )
        return -2 * sum(left_out_elpd(part, efficiency) for part in parts)
