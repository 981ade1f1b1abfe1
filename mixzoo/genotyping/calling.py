"""Each sample's genotype and each SNP's quality, from the fitted clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from mixzoo.genotyping import model
from mixzoo.genotyping.model import ClusterPrior, GenotypeModes
from mixzoo.genotyping.peaks import count_peaks
from mixzoo.genotyping.readings import angle_histogram, rows_by_snp, usable

CALL = np.dtype([("call", "i1"), ("copies", "i1"), ("probability", "<f8")])
QUALITY = np.dtype(
    [(name, "<i8") for name in ("snp", "samples", "AA", "AB", "BB")]
    + [(name, "<f8") for name in ("call_rate", "b_frequency", "separation", "hardy_weinberg_p")]
    + [(f"centre_{genotype}", "<f8") for genotype in ("AA", "AB", "BB")]
    + [("peaks", "<i8")]
)
NO_CALL = UNKNOWN_COPIES = -1
_DIM = 0.4  # of the SNP's median brightness
_NEGLIGIBLE = 1e-4


def _shares(counts: np.ndarray, singles: np.ndarray, single: np.ndarray, inbreeding: float) -> np.ndarray:
    """(genotypes, samples), from counts that are one row for all samples, or a row for each."""
    of_two, of_one = model.genotype_shares(np.maximum(counts, 0), np.maximum(singles, 0), inbreeding)
    return np.where(single, of_one.T, of_two.T)


def _chances(
    angles: np.ndarray, brightness: np.ndarray, single: np.ndarray, mode: GenotypeModes, inbreeding: float
) -> np.ndarray:
    """(genotypes, samples), short of 1 by the chance of a stray.

    Each sample is judged by the clusters as the others place them, or a lone one would vouch for itself.
    """
    offsets, (below, above) = angles - mode.mean[:3, None], model.squared_scales(mode.mean)
    unsure = np.diag(mode.covariance)[:3, None]
    joint, pull = model.cluster_density(offsets, below + unsure, above + unsure)
    joint *= _shares(mode.counts[None], mode.singles[None], single, inbreeding)
    own = joint / (joint.sum(axis=0) + model.STRAY_SHARE) * model.evidence_per_sample(angles.size)
    leverage = np.minimum(own * pull * unsure / np.where(offsets > 0, above, below), 0.98)
    centres = mode.mean[:3, None] - offsets * leverage / (1 - leverage)
    sides = [
        side * np.maximum(_DIM / brightness, 1) ** 2 + unsure / (1 - leverage) for side in (below, above)
    ]
    shares = _shares(mode.counts - (own * ~single).T, mode.singles - (own * single).T, single, inbreeding)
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
    """`calls` are of the samples that have the SNP's chromosome."""
    called, seen = calls[calls["call"] != NO_CALL], np.unique(likeliest)
    counts, diploid = (
        np.bincount(each["call"], minlength=3) for each in (called, called[called["copies"] == 2])
    )
    centres, below, above = mean.reshape(3, 3)[:, seen]
    separation = min(np.diff(centres) / (np.exp(below[1:]) + np.exp(above[:-1])), default=np.nan)
    rate = called.size / calls.size if calls.size else np.nan
    copies = np.where(called["copies"] == 1, 1.0, 2.0)
    frequency = called["call"] @ copies / (2 * copies.sum()) if called.size else np.nan
    p = hardy_weinberg_p(diploid) if diploid.any() else np.nan
    shown = np.where(np.isin(range(3), seen), mean[:3], np.nan)
    return snp, calls.size, *counts, rate, frequency, separation, p, *shown


def _each_snp(modes: GenotypeModes) -> Iterator[list[GenotypeModes]]:
    """A SNP's modes that matter, the best first."""
    for snp, weights in enumerate(modes.weight):
        starts = np.argsort(-weights)[: np.count_nonzero(weights > _NEGLIGIBLE)]
        yield [GenotypeModes(*(field[snp, start] for field in modes)) for start in starts]


@dataclass(frozen=True)
class Caller:
    """A job for a worker: from the readings of whole SNPs to their CALL and QUALITY records."""

    prior: ClusterPrior
    threshold: float

    def __call__(self, key: int, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        calls, quality = np.empty(len(readings), CALL), []
        calls[:] = NO_CALL, UNKNOWN_COPIES, np.nan
        calls["copies"][readings["sure"]] = readings["copies"][readings["sure"]]
        if not (groups := rows_by_snp(readings)):
            return calls, np.empty(0, QUALITY)
        histograms = np.array([angle_histogram(readings[rows]) for rows in groups])
        modes, peaks = model.find_modes(histograms, self.prior), count_peaks(histograms)
        for rows, found, shown in zip(groups, _each_snp(modes), peaks, strict=True):
            own = readings[rows]
            places, brightness = usable(own)
            samples = own["angle"][places].astype(float), brightness, own["copies"][places] == 1
            chances = np.sum(
                [mode.weight * _chances(*samples, mode, self.prior.inbreeding) for mode in found], axis=0
            )
            likeliest, probability = chances.argmax(axis=0), chances.max(axis=0)
            calls["call"][rows[places]] = np.where(probability >= self.threshold, likeliest, NO_CALL)
            calls["probability"][rows[places]] = probability
            carriers = calls[rows[own["copies"] > 0]]
            measures = _quality(own["snp"][0], carriers, likeliest[probability > 0.5], found[0].mean)
            quality.append((*measures, shown))
        return calls, np.array(quality, QUALITY)
