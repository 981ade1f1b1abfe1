"""The worst R-hat and bulk ESS of a posterior.

ArviZ takes milliseconds for each entry, and a wide fit has thousands. So all entries are screened at once,
and ArviZ measures the few that look worst.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from scipy import fft, special

MAX_RHAT, MIN_ESS = 1.02, 100
_FEWEST_DRAWS, _SUSPECTS, _CELLS_AT_ONCE = 4, 3, 2**20
_BATCHES, _SHORTLIST = 16, 6


class Diagnostics(NamedTuple):
    """NaN if there are too few draws to tell."""

    rhat: float
    ess: float
    least_agreed: str = ""  # the variable with that R-hat
    slowest: str = ""  # and with that ESS

    @property
    def passed(self) -> bool:
        return bool(self.rhat <= MAX_RHAT and self.ess >= MIN_ESS)


def _entries(
    draws: xr.Dataset, names: Iterable[str], occupied: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Batches of shape (entries, chain, draw), of all that varies."""
    for name in names:
        variable = draws[name].variable.isel(component=occupied, missing_dims="ignore")
        values = np.asarray(variable.values, float)
        if variable.dims[-2:] == ("feature", "feature_bis") and name == "Sigma":
            values = values[..., *np.tril_indices(values.shape[-1])]
        chains, length = values.shape[:2]
        values, step = values.reshape(chains * length, -1).T, max(_CELLS_AT_ONCE // (chains * length), 1)
        for start in range(0, len(values), step):
            batch = np.ascontiguousarray(values[start : start + step])
            batch = batch[np.isfinite(batch).all(axis=1) & (batch != batch[:, :1]).any(axis=1)]
            if batch.size:
                yield name, batch.reshape(-1, chains, length)


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), -1)
    scores, count = np.empty(rows.shape, np.float32), rows.shape[1]
    np.put_along_axis(
        scores, rows.argsort(axis=1), special.ndtri((np.arange(count) + 0.625) / (count + 0.25)), 1
    )
    return scores.reshape(values.shape)


def _screen(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers that rise with each entry's R-hat, and with its autocorrelation time."""
    values = _halves(values)
    bulk = _normal_scores(values)
    tail = _normal_scores(np.abs(values - np.median(values, axis=(1, 2), keepdims=True)))
    between = [scores.mean(axis=2).var(axis=1, ddof=1) for scores in (bulk, tail)]
    length = values.shape[2]
    size = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(bulk - bulk.mean(axis=2, keepdims=True), size)) ** 2).mean(axis=1)
    covariances = fft.irfft(power, size)[:, : length // 2 * 2] / length + between[0][:, None]
    pairs = (covariances / covariances[:, :1]).reshape(len(values), -1, 2).sum(axis=2)
    return np.maximum(*between), np.minimum.accumulate(np.maximum(pairs, 0), axis=1).sum(axis=1)


def _suspect(values: np.ndarray) -> np.ndarray:
    """The entries whose batch means, of the value or of its square, vary most. Ranking costs many times more."""
    length = values.shape[2] // _BATCHES * _BATCHES
    if len(values) <= 4 * _SHORTLIST or length < 4 * _BATCHES:
        return values
    centred = (values[..., :length] - values.mean(axis=(1, 2), keepdims=True)).reshape(
        len(values), -1, length // _BATCHES
    )
    means, squares = centred.mean(axis=2), np.vecdot(centred, centred)
    total = squares.sum(axis=1, keepdims=True)
    halves = [each.reshape(len(values), -1, _BATCHES // 2).mean(axis=2) for each in (means, squares)]
    scores = [each.var(axis=1) / total[:, 0] for each in (means, halves[0])] + [
        (each / total).var(axis=1) for each in (squares, halves[1])
    ]
    return values[np.unique([np.argsort(-score)[:_SHORTLIST] for score in scores])]


def diagnose(draws: xr.Dataset, names: Iterable[str], occupied: np.ndarray) -> Diagnostics:
    """Over the named variables, leaving out components that are not `occupied`. One chain is cut in two."""
    chains, length = draws.sizes["chain"], draws.sizes["draw"]
    if length < _FEWEST_DRAWS * (2 if chains == 1 else 1):
        return Diagnostics(np.nan, np.nan)
    suspects: tuple[list[tuple[float, str, np.ndarray]], ...] = [], []
    for name, entries in _entries(draws, names, occupied):
        batch = _suspect(entries)
        for found, scores in zip(suspects, _screen(batch), strict=True):
            found += [(scores[at], name, batch[at].copy()) for at in np.argsort(-scores)[:_SUSPECTS]]
            found[:] = sorted(found, key=lambda entry: -entry[0])[:_SUSPECTS]
    if not suspects[0]:
        return Diagnostics(1.0, np.inf)
    disagreeing, slow = (np.stack([values for *_, values in found]) for found in suspects)
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain may be stuck
        rhats = az.rhat(disagreeing if chains > 1 else _halves(disagreeing), chain_axis=1, draw_axis=2)
        sizes = az.ess(slow, chain_axis=1, draw_axis=2)
    rhats = np.nan_to_num(rhats, nan=np.inf, posinf=np.inf)
    return Diagnostics(
        float(rhats.max()), float(sizes.min()), suspects[0][rhats.argmax()][1], suspects[1][sizes.argmin()][1]
    )
