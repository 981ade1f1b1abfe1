"""ArviZ's default summary, of variables with thousands of entries. ArviZ takes milliseconds for each one."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.results.diagnostics import halves_of, plain_ess, rhat_and_ess

_NUMBERS_AT_ONCE = 2**17


def _ess(values: np.ndarray) -> np.ndarray:
    halves = halves_of(values)
    return np.where(np.ptp(halves, axis=(1, 2)) > 0, plain_ess(halves), halves[0].size)


def _statistics(values: np.ndarray, level: float) -> np.ndarray:
    """(entries, 9) from (entries, chain, draw)."""
    rows, tails = values.reshape(len(values), -1), [(1 - level) / 2, (1 + level) / 2]
    ordered, mean = np.sort(rows, axis=1), rows.mean(axis=1)
    *interval, low, high = _quantiles(ordered, [*tails, 1 - level, level])
    squares = (values - mean[:, None, None]) ** 2
    variance = squares.mean(axis=(1, 2))
    deviation = np.sqrt(variance * rows.shape[1] / (rows.shape[1] - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat, bulk = rhat_and_ess(values)
        tail = np.minimum(*(_ess((values <= edge[:, None, None]).astype(np.float32)) for edge in (low, high)))
        errors = (
            deviation / np.sqrt(_ess(values)),
            np.sqrt(squares.var(axis=(1, 2)) / _ess(squares) / variance / 4),
        )
    constant = ordered[:, 0] == ordered[:, -1]
    rhat = np.where(constant | (values.shape[1] == 1), np.nan, rhat)
    return np.column_stack([mean, deviation, *interval, np.where(constant, tail, bulk), tail, rhat, *errors])


def _quantiles(ordered: np.ndarray, levels: list[float]) -> np.ndarray:
    share, below = np.modf(np.array(levels) * (ordered.shape[1] - 1))
    lower, upper = (ordered[:, below.astype(int) + step] for step in (0, 1))
    return (lower + share * (upper - lower)).T


def large_summary(variable: xr.DataArray, level: float, threads: int) -> pd.DataFrame:
    """With an equal-tailed interval that holds `level`."""
    values = variable.values.reshape(*variable.shape[:2], -1)
    step = max(_NUMBERS_AT_ONCE // values[..., 0].size, 1)

    def batch(start: int) -> np.ndarray:
        return _statistics(
            np.ascontiguousarray(values[..., start : start + step].transpose(2, 0, 1), float), level
        )

    with ThreadPoolExecutor(threads) as pool:
        table = np.vstack(list(pool.map(batch, range(0, values.shape[2], step))))
    places = product(*(map(str, variable[dim].values) for dim in variable.dims[2:]))
    interval = [f"eti{int(level * 100)}_{end}" for end in ("lb", "ub")]
    columns = ["mean", "sd", *interval, "ess_bulk", "ess_tail", "r_hat", "mcse_mean", "mcse_sd"]
    return pd.DataFrame(table, [f"{variable.name}[{', '.join(place)}]" for place in places], columns)
