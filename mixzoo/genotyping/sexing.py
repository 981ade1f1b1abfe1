"""Each sample's sex, from its heterozygotes on X and its brightness on X and Y.

Two questions are asked apart, whether there are two Xs and whether there is a Y, so that XXY, X0 and mixed
samples show as unclear. An answer is 1 for the male one, -1 for the female one, or 0 for none.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixzoo.genotyping.calling import NO_CALL, Caller, hardy_weinberg_p
from mixzoo.genotyping.chromosomes import AUTOSOME, FEMALE, MALE, SEX_LETTERS, UNKNOWN, X, Y
from mixzoo.genotyping.model import ClusterPrior
from mixzoo.genotyping.readings import FAILED, rows_by_snp

CONTRADICTS, UNCLEAR = "contradicts the stated sex", "sex unclear"
_FALSE_HETEROZYGOTES = 0.02  # of the calls on one X
_SHAPE = 4.0  # of the gamma by which samples vary in heterozygosity, since neighbouring SNPs are linked
_DECISIVE = np.log(100)
_LEAST_GAP, _LEAST_RATIO = 5.0, 1.15  # between the sexes' brightness: in deviations, and of the means
_LEAST_P = 0.001
_MOSTLY = 0.75


def _by_sample(values: np.ndarray, readings: np.ndarray, samples: int) -> np.ndarray:
    """One SNP's values, NaN for the samples that have none."""
    row = np.full(samples, np.nan, np.float32)
    row[readings["sample"]] = values
    return row


def _each_snp(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    for readings in batches:
        measured = readings[~np.isnan(readings["brightness"])]
        yield from (measured[rows] for rows in rows_by_snp(measured))


def _table(rows: list[np.ndarray], samples: int) -> pd.DataFrame:
    """Samples by SNPs. pandas skips the gaps without a warning."""
    return pd.DataFrame(np.reshape(rows, (-1, samples)).T)


def _levels(batches: Iterable[np.ndarray], samples: int) -> tuple[np.ndarray, float]:
    """Each sample's brightness over its SNPs' medians, and the typical one of those. Medians ignore deletions."""
    rows, medians = [], []
    for snp in _each_snp(batches):
        if (median := np.median(snp["brightness"])) > 0:
            rows.append(_by_sample(snp["brightness"] / median, snp, samples))
            medians.append(median)
    return _table(rows, samples).median(axis=1).to_numpy(float, copy=True), pd.Series(
        medians, dtype=float
    ).median()


def _heterozygosity(
    batches: Iterable[np.ndarray], samples: int, prior: ClusterPrior
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's share of heterozygotes on X, and the log odds that it has one X rather than two."""
    called, seen, expected = np.zeros((3, samples))
    # Men's two clusters must not be taken for a homozygote and the heterozygote, for the sake of equilibrium.
    caller = Caller(prior._replace(inbreeding=(1 + prior.inbreeding) / 2), 0.9)
    for readings in batches:
        calls = caller(0, readings)[0]["call"]
        readings, calls = readings[calls != NO_CALL], calls[calls != NO_CALL]
        for rows in rows_by_snp(readings):
            counts, who = np.bincount(calls[rows], minlength=3), readings["sample"][rows]
            chance = (counts @ [2, 1, 0]) * (counts @ [0, 1, 2]) / (rows.size * (2 * rows.size - 1))
            # A probe that fails, or binds elsewhere too, makes everyone a heterozygote.
            if counts[1] <= chance * rows.size or hardy_weinberg_p(counts) > _LEAST_P:
                called[who] += 1
                seen[who] += calls[rows] == 1
                expected[who] += chance * (1 - prior.inbreeding)
    one = _FALSE_HETEROZYGOTES * np.maximum(called, 1)
    two = one + expected
    odds = seen * np.log(one / two) + (seen + _SHAPE) * np.log((_SHAPE + two) / (_SHAPE + one))
    return seen / np.where(called > 0, called, np.nan), odds


def _y_signal(
    batches: Iterable[np.ndarray], samples: int, prior: ClusterPrior
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's brightness on Y, and the share of its angles that are a homozygote's, as background's are not."""
    (low, high), levels, pure = (prior.mean[:2] + prior.mean[1:3]) / 2, [], []
    for snp in _each_snp(batches):
        levels.append(_by_sample(snp["brightness"], snp, samples))
        is_pure = ((snp["angle"] < low) | (snp["angle"] > high)) & (snp["brightness"] > 0)
        pure.append(_by_sample(is_pure, snp, samples))
    return _table(levels, samples).median(axis=1).to_numpy(float), _table(pure, samples).mean(
        axis=1
    ).to_numpy(float)


def _nearer_sex(values: np.ndarray, guess: np.ndarray, men_are_brighter: bool) -> np.ndarray | None:
    """By the guessed men's and women's values, if those stand well apart. The middle third has no answer."""
    groups = [values[(guess == answer) & ~np.isnan(values)] for answer in (1, -1)]
    if not all(group.size for group in groups):
        return None
    men, women = map(np.median, groups)
    deviation = 1.48 * np.median(np.abs(np.concatenate([groups[0] - men, groups[1] - women])))
    dim, bright = (women, men) if men_are_brighter else (men, women)
    if bright - dim < _LEAST_GAP * deviation or bright <= _LEAST_RATIO * dim:
        return None
    way = (values - women) / (men - women)
    return (way > 2 / 3).astype(int) - (way < 1 / 3)


@dataclass(frozen=True)
class SexEvidence:
    """By sample."""

    measures: pd.DataFrame
    one_x: np.ndarray
    has_y: np.ndarray
    is_plain: bool  # that these are sex chromosomes, and no autosomes

    @property
    def inferred(self) -> np.ndarray:
        return np.select([self.one_x + self.has_y > 0, self.one_x + self.has_y < 0], [MALE, FEMALE], UNKNOWN)

    def sexes(self, stated: np.ndarray) -> np.ndarray:
        return np.where(stated != UNKNOWN, stated, self.inferred)

    def table(self, samples: list[str], stated: np.ndarray) -> pd.DataFrame:
        claim = np.select([stated == MALE, stated == FEMALE], [1, -1], 0)
        contradicts = (claim * self.one_x < 0) | (claim * self.has_y < 0)
        sexes = {"sex": self.sexes(stated), "stated_sex": stated, "inferred_sex": self.inferred}
        flags = np.select([contradicts, sexes["sex"] == UNKNOWN], [CONTRADICTS, UNCLEAR], "")
        named = pd.DataFrame(
            {"sample": samples} | {name: SEX_LETTERS[codes] for name, codes in sexes.items()}
        )
        return named.join(self.measures).assign(flags=flags)


def weigh_sexes(
    readings_on: Callable[[int], Iterable[np.ndarray]], samples: int, prior: ClusterPrior
) -> SexEvidence:
    """`readings_on` gives batches of whole SNPs, or none, for a kind of chromosome."""
    (overall, typical), (x_level, typical_x) = (_levels(readings_on(kind), samples) for kind in (AUTOSOME, X))
    heterozygosity, odds = _heterozygosity(readings_on(X), samples, prior)
    y_level, pure = _y_signal(readings_on(Y), samples, prior)
    if not np.isnan(typical):
        overall[overall < FAILED] = np.nan
        x_level, y_level = x_level / overall, y_level / (overall * typical)
    elif not np.isnan(typical_x):
        y_level = y_level / (np.where(x_level < FAILED, np.nan, x_level) * typical_x)
    elif (y_level > 0).any():
        y_level = y_level / np.nanmax(y_level)

    # Brightness has no scale that holds on every platform, so the sexes' own levels are learned from a guess.
    by_calls = np.sign(odds).astype(int) * (np.abs(odds) > _DECISIVE)
    is_dark, is_lit = y_level < FAILED, (y_level >= FAILED) & (pure >= _MOSTLY)
    guesses = np.where(by_calls != 0, by_calls, 2 * is_lit - 1 + np.isnan(y_level)), np.sign(odds)
    by_x, by_y = (
        next((found for guess in guesses if (found := _nearer_sex(level, guess, is_y)) is not None), None)
        for level, is_y in ((x_level, False), (np.sqrt(y_level), True))  # the root evens the sexes' spreads
    )
    # Heterozygotes prove two Xs, but a woman whose parents are kin may have none.
    one_x = by_calls if by_x is None else np.where((by_calls < 0) | (by_x == 0), by_calls, by_x)
    # Where Y parts no samples they are of one sex, and only all together tell a signal from a high background.
    are_men = (is_lit & (one_x >= 0)).mean() >= _MOSTLY
    has_y = (is_lit & are_men).astype(int) - is_dark if by_y is None else by_y
    is_plain = by_x is not None or by_y is not None or max((by_calls > 0).mean(), is_dark.mean()) > 0.5
    measures = {"x_heterozygosity": heterozygosity, "x_brightness": x_level, "y_brightness": y_level}
    return SexEvidence(pd.DataFrame(measures), one_x, has_y, bool(is_plain))
