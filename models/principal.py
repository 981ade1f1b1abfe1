"""The leading principal components of a table, in which wide data is searched and drawn."""

from typing import NamedTuple

import numpy as np

from mixzoo.models.screening import idle_columns

WIDE = 60  # columns, above which a whole covariance matrix is more than most tables can determine
_CLIPPED = 3.0  # standard deviations, so that a few extreme cells do not make a component
_LEAST_NOISE = 0.05  # of a column's variance
_FEWEST_IDLE = 3  # fewer do a search no harm
_ROWS_FITTED, _SPARE, _MOST, _ROWS_EACH = 4000, 2, 24, 10


class Principal(NamedTuple):
    scores: np.ndarray  # (n, m)
    directions: np.ndarray  # (d, m) of the standardised columns
    distinct: int  # how many components stand above the noise; it may exceed m


def standardised(x: np.ndarray) -> np.ndarray:
    """With missing cells at the centre."""
    x = np.where(np.isnan(x).all(axis=0), 0.0, x)
    with np.errstate(invalid="ignore"):
        low, high = (
            np.nanquantile(x, [0.1, 0.9], axis=0) if np.isnan(x).any() else np.quantile(x, [0.1, 0.9], axis=0)
        )
    reach = np.where(high > low, 10 * (high - low), np.inf)
    y = np.clip(x, low - reach, high + reach)
    y -= np.nanmean(y, axis=0)
    y /= np.nanstd(y, axis=0) + 1e-300
    y = np.nan_to_num(np.clip(y, -_CLIPPED, _CLIPPED, out=y), copy=False)
    return np.subtract(y, y.mean(axis=0), out=y)


def _decompose(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All singular values, and the leading directions, from the smaller Gram matrix."""
    tall = len(sample) >= sample.shape[1]
    squares, vectors = np.linalg.eigh(sample.T @ sample if tall else sample @ sample.T)
    singular, leading = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1][:, :_MOST]
    return singular, leading if tall else sample.T @ leading / (singular[:_MOST] + 1e-300)


def principal_components(x: np.ndarray, spare: int = _SPARE) -> Principal:
    """Those above Gavish and Donoho's threshold for noise of unknown size, and `spare` more.

    As in factor analysis, each column is then measured against its own noise, so that mostly noisy ones count less.
    """
    y = standardised(x)
    sample = y[:: max(len(y) // _ROWS_FITTED, 1)]
    (singular, directions), aspect = _decompose(sample), min(sample.shape) / max(sample.shape)
    distinct = int((singular > np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(singular)).sum())
    count = min(
        distinct + spare,
        _MOST,
        max(len(y) // _ROWS_EACH, 2),
        max(int(np.count_nonzero(singular > 1e-6 * singular[0])), 2),
        singular.size,
    )
    explained = ((directions * singular[:_MOST])[:, :count] ** 2).sum(axis=1) / len(sample)
    noise = np.sqrt(np.maximum(sample.var(axis=0) - explained, 0) + _LEAST_NOISE)
    directions = _decompose(sample / noise)[1][:, :count] / noise[:, None]
    directions = directions * np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(count)])
    return Principal(y @ directions, directions, distinct)


def noise_columns(x: np.ndarray) -> np.ndarray:
    """(d,) The idle columns, if there are several and together they show no principal component."""
    idle = idle_columns(x, WIDE) if x.shape[1] > _FEWEST_IDLE else np.zeros(x.shape[1], bool)
    return idle & (idle.sum() >= _FEWEST_IDLE and not principal_components(x[:, idle]).distinct)


def telling_components(x: np.ndarray) -> Principal:
    """Those of the columns that are not noise. If some were left out, no direction of the others is taken for noise."""
    kept = ~noise_columns(x)
    found = principal_components(x[:, kept], _SPARE if kept.all() else _MOST)
    directions = np.zeros((kept.size, found.directions.shape[1]))
    directions[kept] = found.directions
    return found._replace(directions=directions)
