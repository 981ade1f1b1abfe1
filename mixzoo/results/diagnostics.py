"""The worst R-hat and bulk ESS of a posterior.

Both are those of Vehtari et al. ("Rank-normalization, folding, and localization"), and equal ArviZ's. A wide fit has
thousands of entries, so all are screened by batch means, and those that look worst are measured.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft, special

MAX_RHAT, MIN_ESS = 1.02, 100
_FEWEST_DRAWS, _CELLS_AT_ONCE = 4, 2**20
_BATCHES, _SHORTLIST = 16, 6


class Quantity(NamedTuple):
    """One entry of a variable."""

    variable: str = ""
    coordinates: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.variable}[{', '.join(self.coordinates)}]" if self.coordinates else self.variable


class Diagnostics(NamedTuple):
    """NaN if there are too few draws to tell."""

    rhat: float
    ess: float
    least_agreed: Quantity = Quantity()  # the one with that R-hat
    slowest: Quantity = Quantity()  # and with that ESS
    divided: bool = False  # whether the chains keep to separate ranges of the first, and never cross

    @property
    def passed(self) -> bool:
        return bool(self.rhat <= MAX_RHAT and self.ess >= MIN_ESS)

    @property
    def shortfall(self) -> float:
        """How many times as long the chains must be. R-hat's excess falls as one over the length."""
        return max((self.rhat - 1) / (MAX_RHAT - 1), MIN_ESS / max(self.ess, 1))


def halves_of(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantiles of each entry's ranks. Ties share their mean rank."""
    rows = values.reshape(len(values), -1)
    order, count = rows.argsort(axis=1), rows.shape[1]
    scores = np.empty(rows.shape)
    untied = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))
    for row, places, out in zip(rows, order, scores, strict=True):
        ordered = row[places]
        if (ordered[1:] == ordered[:-1]).any():
            ranks = (ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right") - 1) / 2
            out[places] = special.ndtri((ranks + 0.625) / (count + 0.25))
        else:
            out[places] = untied
    return scores.reshape(values.shape)


def _plain_rhat(values: np.ndarray) -> np.ndarray:
    between, within = values.mean(axis=2).var(axis=1, ddof=1), values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / values.shape[2])


def plain_ess(values: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    entries, chains, length = values.shape
    means, size = values.mean(axis=2, keepdims=True), fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(values - means, size)) ** 2).mean(axis=1)
    covariances = fft.irfft(power, size)[:, : max((length - 1) // 2, 1) * 2] / length
    within = covariances[:, :1]
    correlations = 1 - (within * length / (length - 1) - covariances) / (within + means.var(axis=1, ddof=1))
    correlations[:, 0] = 1
    pairs = correlations.reshape(entries, -1, 2).sum(axis=2)
    summed = np.logical_and.accumulate(pairs > 0, axis=1)
    summed[:, -1] = False
    stop = np.arange(entries), summed.sum(axis=1)
    last = correlations[:, ::2][stop]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * summed).sum(axis=1) - 1
    time += np.where((last > 0) | (pairs[stop] >= 0), last, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def rhat_and_ess(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each entry of (entries, chain, draw). One chain counts as two, which are its halves."""
    halves = halves_of(values)
    bulk = scores = _normal_scores(halves)
    if values.shape[1] == 1:
        halves = halves_of(halves)
        scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain may be stuck
        rhat, ess = np.fmax(_plain_rhat(scores), _plain_rhat(folded)), plain_ess(bulk)
    return np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess)


def _entries(variable: xr.DataArray, occupied: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of all that varies: flat places, and values of shape (entries, chain, draw). Only a batch is copied."""
    values, wanted = variable.values, np.ones(variable.shape[2:], bool)
    if "component" in variable.dims:
        by_component = np.moveaxis(wanted, variable.dims.index("component") - 2, 0)
        by_component[~np.isin(np.arange(len(by_component)), occupied)] = False
    if variable.name == "Sigma" and variable.dims[-2:] == ("feature", "feature_bis"):
        wanted = np.tril(wanted)
    values, wanted = np.moveaxis(values[..., None], (0, 1), (-2, -1)), wanted[..., None]
    every, step = np.flatnonzero(wanted), max(_CELLS_AT_ONCE // (values.shape[-2] * values.shape[-1]), 1)
    for start in range(0, every.size, step):
        places = every[start : start + step]
        batch = np.ascontiguousarray(values[np.unravel_index(places, wanted.shape)], float)
        varies = np.isfinite(batch).all(axis=(1, 2)) & (batch != batch[:, :1, :1]).any(axis=(1, 2))
        if varies.any():
            yield places[varies], batch[varies]


def _suspects(values: np.ndarray) -> np.ndarray:
    """The entries whose batch means, of the value or of its square, vary most. Ranking costs many times more."""
    length = values.shape[2] // _BATCHES * _BATCHES
    if len(values) <= 4 * _SHORTLIST or length < 4 * _BATCHES:
        return np.arange(len(values))
    centred = values[..., :length] - values.mean(axis=(1, 2), keepdims=True)
    centred = centred.reshape(len(values), -1, length // _BATCHES)
    means, squares = centred.mean(axis=2), np.vecdot(centred, centred)
    total = squares.sum(axis=1, keepdims=True)
    halves = [each.reshape(len(values), -1, _BATCHES // 2).mean(axis=2) for each in (means, squares)]
    scores = [each.var(axis=1) / total[:, 0] for each in (means, halves[0])]
    scores += [(each / total).var(axis=1) for each in (squares, halves[1])]
    return np.unique([np.argsort(-score)[:_SHORTLIST] for score in scores])


def _is_divided(chains: np.ndarray) -> bool:
    low, high = np.quantile(chains[chains.mean(axis=1).argsort()], [0.01, 0.99], axis=1)
    return any(high[:place].max() < low[place:].min() for place in range(1, len(chains)))


def _quantity(variable: xr.DataArray, place: int) -> Quantity:
    places = zip(variable.dims[2:], np.unravel_index(place, variable.shape[2:]), strict=True)
    return Quantity(str(variable.name), tuple(str(variable[dim].values[at]) for dim, at in places))


def diagnose(draws: xr.Dataset, names: Iterable[str], occupied: np.ndarray) -> Diagnostics:
    """Over the named variables, leaving out components that are not `occupied`."""
    if draws.sizes["draw"] < _FEWEST_DRAWS * (2 if draws.sizes["chain"] == 1 else 1):
        return Diagnostics(np.nan, np.nan)
    worst = Diagnostics(0.0, np.inf)
    for variable in (draws[name] for name in names):
        for places, values in _entries(variable, occupied):
            suspects = _suspects(values)
            places, (rhat, ess) = places[suspects], rhat_and_ess(values[suspects])
            if rhat.max() > worst.rhat:
                worst = worst._replace(
                    rhat=float(rhat.max()),
                    least_agreed=_quantity(variable, places[rhat.argmax()]),
                    divided=_is_divided(values[suspects[rhat.argmax()]]),
                )
            if ess.min() < worst.ess:
                worst = worst._replace(
                    ess=float(ess.min()), slowest=_quantity(variable, places[ess.argmin()])
                )
    return worst._replace(rhat=worst.rhat or 1.0)
