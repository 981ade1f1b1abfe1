"""Each sample's genotype and each SNP's quality, from the fitted clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from mixzoo.genotyping import model
from mixzoo.genotyping.model import Modes, Prior

READING = np.dtype([("snp", "<u4"), ("angle", "<f4"), ("brightness", "<f4")])
CALL = np.dtype([("call", "i1"), ("probability", "<f8")])
QUALITY = np.dtype(
    [(name, "<i8") for name in ("snp", "samples", "AA", "AB", "BB")]
    + [(name, "<f8") for name in ("call_rate", "b_frequency", "separation", "hardy_weinberg_p")]
    + [(f"centre_{genotype}", "<f8") for genotype in ("AA", "AB", "BB")]
)
NO_CALL = -1
_FAILED, _DIM = 0.1, 0.4  # of the SNP's median brightness
_NEGLIGIBLE = 1e-4


def as_readings(snps: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The angle is 0 for the A allele alone and 1 for B. Subtracting a background can leave less than 0."""
    x, y = np.maximum(x, 0), np.maximum(y, 0)
    readings = np.empty(len(snps), READING)
    readings["snp"], readings["angle"], readings["brightness"] = snps, np.arctan2(y, x) / (np.pi / 2), x + y
    return readings


def rows_by_snp(readings: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(readings["snp"], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(readings["snp"][order])) + 1) if order.size else []


def usable(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of one SNP's readings: the places of those with a signal, and their brightness over the median."""
    lit = np.flatnonzero(readings["brightness"] > 0)
    brightness = readings["brightness"][lit].astype(float)
    relative = brightness / (np.median(brightness) if lit.size else 1)
    return lit[relative >= _FAILED], relative[relative >= _FAILED]


def angle_histogram(readings: np.ndarray) -> np.ndarray:
    return model.histogram(readings["angle"][usable(readings)[0]])


def _chances(angles: np.ndarray, brightness: np.ndarray, mode: Modes, inbreeding: float) -> np.ndarray:
    """(genotypes, samples), short of 1 by the chance of a stray.

    Each sample is judged by the clusters as the others place them, or a lone one would vouch for itself.
    """
    offsets, (below, above) = angles - mode.mean[:3, None], model.squared_scales(mode.mean)
    unsure = np.diag(mode.covariance)[:3, None]
    joint, pull = model.cluster_density(offsets, below + unsure, above + unsure)
    joint *= model.genotype_shares(mode.counts, inbreeding)[:, None]
    own = joint / (joint.sum(axis=0) + model.STRAY_SHARE) * model.evidence_per_sample(angles.size)
    leverage = np.minimum(own * pull * unsure / np.where(offsets > 0, above, below), 0.98)
    centres = mode.mean[:3, None] - offsets * leverage / (1 - leverage)
    sides = [
        side * np.maximum(_DIM / brightness, 1) ** 2 + unsure / (1 - leverage) for side in (below, above)
    ]
    shares = model.genotype_shares(np.maximum(mode.counts - own.T, 0), inbreeding).T
    near_any = (shares * model.cluster_density(angles - centres, *sides)[0]).sum(axis=0)
    # A wide heterozygote's tail must not win on the far side of a narrow homozygote.
    joint = shares * model.cluster_density(np.clip(angles, centres[0], centres[2]) - centres, *sides)[0]
    return joint / joint.sum(axis=0) * near_any / (near_any + model.STRAY_SHARE)


def hardy_weinberg_p(counts: np.ndarray) -> float:
    """The exact test of Wigginton, Cutler and Abecasis 2005, "A note on exact tests of Hardy-Weinberg equilibrium"."""
    rare = counts[1] + 2 * min(counts[0], counts[2])
    mixed = np.arange(rare % 2, rare + 1, 2)
    pure = (rare - mixed) // 2
    chances = softmax(
        mixed * np.log(2) - gammaln(mixed + 1) - gammaln(pure + 1) - gammaln(counts.sum() - mixed - pure + 1)
    )
    return min(float(chances[chances <= chances[counts[1] // 2] * (1 + 1e-9)].sum()), 1.0)


def _quality(snp: int, calls: np.ndarray, likeliest: np.ndarray, mean: np.ndarray) -> tuple[Any, ...]:
    counts = np.bincount(calls[calls != NO_CALL], minlength=3)
    called, seen = counts.sum(), np.unique(likeliest)
    centres, below, above = mean.reshape(3, 3)[:, seen]
    separation = min(np.diff(centres) / (np.exp(below[1:]) + np.exp(above[:-1])), default=np.nan)
    frequency, p = (counts @ [0, 0.5, 1] / called, hardy_weinberg_p(counts)) if called else (np.nan, np.nan)
    shown = np.where(np.isin(range(3), seen), mean[:3], np.nan)
    return snp, calls.size, *counts, called / calls.size, frequency, separation, p, *shown


def _each_snp(modes: Modes) -> Iterator[list[Modes]]:
    """A SNP's modes that matter, the best first."""
    for snp, weights in enumerate(modes.weight):
        starts = np.argsort(-weights)[: np.count_nonzero(weights > _NEGLIGIBLE)]
        yield [Modes(*(field[snp, start] for field in modes)) for start in starts]


@dataclass(frozen=True)
class Caller:
    """A job for a worker: from the readings of whole SNPs to their CALL and QUALITY records."""

    prior: Prior
    threshold: float

    def __call__(self, key: int, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        calls, quality = np.empty(len(readings), CALL), []
        calls[:] = NO_CALL, np.nan
        if not (groups := rows_by_snp(readings)):
            return calls, np.empty(0, QUALITY)
        modes = model.find_modes(np.array([angle_histogram(readings[rows]) for rows in groups]), self.prior)
        for rows, found in zip(groups, _each_snp(modes), strict=True):
            places, brightness = usable(readings[rows])
            angles = readings["angle"][rows[places]].astype(float)
            chances = np.sum(
                [mode.weight * _chances(angles, brightness, mode, self.prior.inbreeding) for mode in found],
                axis=0,
            )
            likeliest, probability = chances.argmax(axis=0), chances.max(axis=0)
            calls["call"][rows[places]] = np.where(probability >= self.threshold, likeliest, NO_CALL)
            calls["probability"][rows[places]] = probability
            snp = readings["snp"][rows[0]]
            quality.append(_quality(snp, calls["call"][rows], likeliest[probability > 0.5], found[0].mean))
        return calls, np.array(quality, QUALITY)
