"""Each sample's sex, from its heterozygotes on X and its brightness on X and Y.

Two questions are asked apart, whether there are two Xs and whether there is a Y, so that XXY, X0 and mixed
samples show as unclear. An answer is 1 for the male one, -1 for the female one, or 0 for none.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixzoo.genotyping.calling import NO_CALL, Caller
from mixzoo.genotyping.chromosomes import FEMALE, MALE, SEX_LETTERS, UNKNOWN
from mixzoo.genotyping.model import Prior
from mixzoo.genotyping.readings import FAILED, rows_by_snp

_FALSE_HETEROZYGOTES = 0.01  # of the calls on one X
_SHAPE = 4.0  # of the gamma by which samples vary in heterozygosity, since neighbouring SNPs are linked
_DECISIVE = np.log(100)
_LEAST_GAP, _LEAST_RATIO = 5.0, 1.15  # between the sexes' brightness: in deviations, and of the means
_DARKEST = 0.01  # of a typical brightness, so that 0 has a logarithm
_MOSTLY = 0.75


class _Mean:
    """By sample, of values that come a few SNPs at a time. NaN where there were none."""

    def __init__(self, samples: int) -> None:
        self.total, self.count = np.zeros((2, samples))

    def add(self, samples: np.ndarray, values: np.ndarray) -> None:
        np.add.at(self.total, samples, values)
        np.add.at(self.count, samples, 1)

    @property
    def value(self) -> np.ndarray:
        return self.total / np.where(self.count > 0, self.count, np.nan)


def _measured(readings: np.ndarray) -> np.ndarray:
    return readings[~np.isnan(readings["brightness"])]


def _levels(batches: Iterable[np.ndarray], samples: int) -> tuple[np.ndarray, float]:
    """Each sample's brightness over its SNPs' medians, and the typical one of those: geometric means."""
    level, medians = _Mean(samples), []
    for readings in map(_measured, batches):
        for rows in rows_by_snp(readings):
            if (median := np.median(readings["brightness"][rows])) > 0:
                level.add(
                    readings["sample"][rows],
                    np.log(np.maximum(readings["brightness"][rows] / median, _DARKEST)),
                )
                medians.append(np.log(median))
    return np.exp(level.value), float(np.exp(np.mean(medians))) if medians else np.nan


def _heterozygosity(
    batches: Iterable[np.ndarray], samples: int, prior: Prior
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's share of heterozygotes on X, and the log odds that it has one X rather than two."""
    seen, expected, caller = _Mean(samples), _Mean(samples), Caller(prior, 0.9)
    for readings in batches:
        calls = caller(0, readings)[0]["call"]
        readings, calls = readings[calls != NO_CALL], calls[calls != NO_CALL]
        for rows in rows_by_snp(readings):
            alleles, b = 2 * rows.size, int(calls[rows].sum())
            chance = 2 * b * (alleles - b) / (alleles * (alleles - 1)) * (1 - prior.inbreeding)
            seen.add(readings["sample"][rows], calls[rows] == 1)
            expected.add(readings["sample"][rows], np.full(rows.size, chance))
    one = _FALSE_HETEROZYGOTES * np.maximum(seen.count, 1)
    two = one + expected.total
    odds = seen.total * np.log(one / two) + (seen.total + _SHAPE) * np.log((_SHAPE + two) / (_SHAPE + one))
    return seen.value, odds


def _y_signal(batches: list[np.ndarray], samples: int, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's brightness on Y, and the share of its angles that are a homozygote's, as background's are not."""
    level, pure = _Mean(samples), _Mean(samples)
    low, high = (prior.mean[:2] + prior.mean[1:3]) / 2
    lit = np.concatenate([[], *(each["brightness"][each["brightness"] > 0] for each in batches)])
    darkest = _DARKEST * (np.quantile(lit, 0.9) if lit.size else 1)
    for readings in map(_measured, batches):
        level.add(readings["sample"], np.log(np.maximum(readings["brightness"], darkest)))
        is_pure = ((readings["angle"] < low) | (readings["angle"] > high)) & (readings["brightness"] > 0)
        pure.add(readings["sample"], is_pure)
    return np.exp(level.value), pure.value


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


CONTRADICTS, UNCLEAR = "contradicts the stated sex", "sex unclear"


def weigh_sexes(
    autosomes: Iterable[np.ndarray],
    on_x: list[np.ndarray],
    on_y: list[np.ndarray],
    samples: int,
    prior: Prior,
) -> SexEvidence:
    """From batches of the readings of whole SNPs. Any of the three may be empty."""
    (overall, typical), (x_level, typical_x) = _levels(autosomes, samples), _levels(on_x, samples)
    heterozygosity, odds = _heterozygosity(on_x, samples, prior)
    y_level, pure = _y_signal(on_y, samples, prior)
    if not np.isnan(typical):
        overall[overall < FAILED] = np.nan
        x_level, y_level = x_level / overall, y_level / (overall * typical)
    elif not np.isnan(typical_x):
        y_level /= np.where(x_level < FAILED, np.nan, x_level) * typical_x
    elif not np.isnan(y_level).all():
        y_level /= np.nanmax(y_level)

    # Brightness has no scale that holds on every platform, so the sexes' own levels are learned from a guess.
    by_calls = np.sign(odds).astype(int) * (np.abs(odds) > _DECISIVE)
    is_dark, is_lit = y_level < FAILED, (y_level >= FAILED) & (pure >= _MOSTLY)
    guess = np.select([by_calls != 0, is_lit, ~np.isnan(y_level)], [by_calls, 1, -1], np.sign(odds))
    by_x, by_y = _nearer_sex(x_level, guess, False), _nearer_sex(y_level, guess, True)
    # Heterozygotes prove two Xs, but a woman whose parents are kin may have none.
    one_x = by_calls if by_x is None else np.where((by_calls < 0) | (by_x == 0), by_calls, by_x)
    has_y = (is_lit & (one_x == 0)).astype(int) - is_dark if by_y is None else by_y
    is_plain = by_x is not None or by_y is not None or max((by_calls > 0).mean(), is_dark.mean()) > 0.5
    measures = {"x_heterozygosity": heterozygosity, "x_brightness": x_level, "y_brightness": y_level}
    return SexEvidence(pd.DataFrame(measures), one_x, has_y, bool(is_plain))
