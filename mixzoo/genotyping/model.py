"""Three ordered, skewed clusters on a SNP's angles, fitted to many SNPs at once.

A cluster is a t with its own scale on each side (Fernández and Steel 1998), since a homozygote trails inwards.
A SNP's nine parameters are the centres of AA, AB and BB, their log scales below, and those above. These have one
multivariate t prior, which says where an absent or rare genotype would lie. EM climbs from several starts, and
Laplace's approximation weighs the modes that it finds. Arrays are (SNPs, starts, genotypes, bins), or a part of that.

Samples with one copy share the homozygotes' clusters and the allele frequency, and have bins of their own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax, xlogy

BINS = 256
NU = 9.0
STRAY_SHARE = 0.002  # of samples, which may lie at any angle
#: No cluster is exactly t. Past this many samples, its flaws would outweigh the prior and take a spare genotype.
MOST_EVIDENCE = 300
BLUR = 0.008  # vendors clip intensities at 0, and a scale must not shrink onto that pile
_PRIOR_NU = 15.0
_LEAST_GAP = 0.12
_ITERATIONS = 25
_BATCH_CELLS = 4000  # SNPs times bins, so that the arrays stay in cache
_T_CONSTANT = np.exp(gammaln((NU + 1) / 2) - gammaln(NU / 2)) / np.sqrt(NU * np.pi)
#: Each start pins some centres at these quantiles of the angles, and leaves the rest to the prior.
_ANCHORS = (
    (None, None, None),
    (0.5, None, None), (None, 0.5, None), (None, None, 0.5),
    (0.1, 0.97, None), (None, 0.03, 0.9),
    (0.01, None, 0.99), (0.15, None, 0.85), (0.03, 0.5, 0.97),
)  # fmt: skip
_EQUILIBRIUM_STRENGTH, _OUT_OF_EQUILIBRIUM = 30.0, 0.02


class ClusterPrior(NamedTuple):
    mean: np.ndarray  # (9,)
    scale: np.ndarray  # (9, 9)
    inbreeding: float  # the share of heterozygotes that the samples lack


class GenotypeModes(NamedTuple):
    """Each field starts with the axes (SNPs, starts)."""

    mean: np.ndarray  # of the nine parameters
    covariance: np.ndarray
    counts: np.ndarray  # of the genotypes of samples with two copies, as evidence
    singles: np.ndarray  # the same of samples with one, where AB is 0
    evidence: np.ndarray  # its logarithm, up to a constant
    weight: np.ndarray

    def best(self) -> "GenotypeModes":
        place = np.arange(len(self.weight)), self.weight.argmax(axis=1)
        return GenotypeModes(*(field[place] for field in self))


def histogram(angles: np.ndarray, single: np.ndarray) -> np.ndarray:
    """The bins of the samples with two copies, and then of those with one."""
    return np.bincount(np.rint(angles * BINS).astype(int) + single * (BINS + 1), minlength=2 * (BINS + 1))


def cluster_density(
    offsets: np.ndarray, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At offsets from the centre, given each side's squared scale; and the weight that the t gives each offset."""
    variance = np.where(offsets > 0, above, below)
    kernel = NU * variance
    kernel /= kernel + offsets * offsets
    square = kernel * kernel
    height = 2 * _T_CONSTANT / (np.sqrt(below) + np.sqrt(above))
    return square * square * kernel * height, kernel * ((NU + 1) / NU)  # the power is (NU + 1) / 2


def squared_scales(mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Below and above the centres, with an axis for the samples."""
    return np.exp(2 * mean[..., 3:6, None]), np.exp(2 * mean[..., 6:, None])


def _equilibrium(frequency: np.ndarray, inbreeding: float) -> np.ndarray:
    half = frequency * (1 - frequency) * (1 - inbreeding)
    return np.stack([1 - frequency - half, 2 * half, frequency - half], axis=-1)


def genotype_shares(
    counts: np.ndarray, singles: np.ndarray, inbreeding: float
) -> tuple[np.ndarray, np.ndarray]:
    """With two copies, drawn towards Hardy-Weinberg proportions and never 0; and with one."""
    alleles = 2 * counts + singles
    frequency = (alleles[..., 1] / 2 + alleles[..., 2] + 0.5) / (alleles.sum(axis=-1) + 1)
    smoothed = counts + _EQUILIBRIUM_STRENGTH * _equilibrium(frequency, inbreeding) + 0.02
    return smoothed / smoothed.sum(axis=-1, keepdims=True), _equilibrium(frequency, 1)


def _log_dirichlet_chance(counts: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    after = alpha + counts[..., None, :]
    return (gammaln(after) - gammaln(alpha)).sum(-1) - gammaln(after.sum(-1)) + gammaln(alpha.sum(-1))


def _log_chance_of(counts: np.ndarray, singles: np.ndarray, inbreeding: float) -> np.ndarray:
    """Of a sequence of genotypes: Dirichlet about equilibrium at some frequency or, seldom, about nothing."""
    frequencies = np.sin(np.linspace(0, np.pi / 2, 25)) ** 2
    alpha = np.vstack([_EQUILIBRIUM_STRENGTH * _equilibrium(frequencies, inbreeding) + 0.01, [0.5, 0.5, 0.5]])
    chances = np.append(np.full(25, (1 - _OUT_OF_EQUILIBRIUM) / 25), _OUT_OF_EQUILIBRIUM)
    terms = _log_dirichlet_chance(counts, alpha)
    if singles.any():
        terms += _log_dirichlet_chance(singles[..., ::2], alpha[:, ::2] + alpha[:, 1:2] / 2)
    return logsumexp(terms + np.log(chances), axis=-1)


def _starts(histograms: np.ndarray, prior: ClusterPrior) -> np.ndarray:
    cumulative = histograms.reshape(-1, 2, BINS + 1).sum(axis=1).cumsum(axis=1)
    starts = np.tile(prior.mean, (len(histograms), len(_ANCHORS), 1))
    for start, anchors in enumerate(_ANCHORS):
        if pinned := [genotype for genotype, level in enumerate(anchors) if level]:
            levels = np.array([level for level in anchors if level])
            places = (cumulative[:, None] < levels[:, None] * cumulative[:, None, -1:]).sum(axis=-1) / BINS
            slopes = np.linalg.solve(prior.scale[np.ix_(pinned, pinned)], prior.scale[pinned, :3])
            starts[:, start, :3] += (places - prior.mean[pinned]) @ slopes
    return starts


def _put_in_order(mean: np.ndarray, variances: np.ndarray) -> None:
    """Part centres that are too close, moving the less certain one further."""
    for low in (0, 1, 0):
        short = np.maximum(_LEAST_GAP - (mean[..., low + 1] - mean[..., low]), 0)
        share = variances[..., low] / (variances[..., low] + variances[..., low + 1])
        mean[..., low] -= share * short
        mean[..., low + 1] += (1 - share) * short
    mean[..., 2] = np.maximum(mean[..., 2], mean[..., 1] + _LEAST_GAP)


def _log_prior(mean: np.ndarray, prior: ClusterPrior) -> tuple[np.ndarray, np.ndarray]:
    """Up to a constant; and the precision of the normal that stands in for the t there."""
    away, precision = mean - prior.mean, np.linalg.inv(prior.scale)
    distance, power = ((away @ precision) * away).sum(axis=-1), _PRIOR_NU + mean.shape[-1]
    trust = np.minimum(power / (_PRIOR_NU + distance), 1)
    return -power / 2 * np.log1p(distance / _PRIOR_NU), trust[..., None, None] * precision


def _by_bin(shares: tuple[np.ndarray, np.ndarray], single: np.ndarray) -> np.ndarray:
    of_two, of_one = (each[..., None] for each in shares)
    return np.where(single, of_one, of_two) if single.any() else of_two


def _climb(bins: np.ndarray, sizes: np.ndarray, mean: np.ndarray, prior: ClusterPrior) -> GenotypeModes:
    """`bins` and `sizes` are (SNPs, 1, 1, bins)."""
    angles, single = bins % (BINS + 1) / BINS, (bins > BINS) & (sizes > 0)
    each = np.arange(mean.shape[-1])
    counts = singles = np.zeros_like(mean[..., :3])
    unsure = np.full_like(counts, 0.02**2)
    _put_in_order(mean, unsure)
    for _ in range(_ITERATIONS):
        sides, offsets = squared_scales(mean), angles - mean[..., :3, None]
        joint, pulls = cluster_density(offsets, *(side + unsure[..., None] for side in sides))
        joint *= _by_bin(genotype_shares(counts, singles, prior.inbreeding), single)
        members = joint * (sizes / (joint.sum(axis=-2, keepdims=True) + STRAY_SHARE))
        totals, pulls = members.sum(axis=-1), pulls * members
        singles = np.vecdot(members, single) if single.any() else singles
        counts = np.maximum(totals - singles, 0)
        # One Newton step on the expected log posterior: each parameter's slope, and its curvature.
        slope, bend = np.zeros_like(mean), np.zeros_like(mean)
        widths = np.sqrt(np.concatenate(sides, axis=-1))
        for side, on_side in enumerate((offsets <= 0, offsets > 0)):
            pull, variance = pulls * on_side, widths[..., side] ** 2
            weight, moments = pull.sum(axis=-1) / variance, pull * offsets
            expected = totals * widths[..., side] / widths.sum(axis=-1)
            scatter = (np.vecdot(moments, offsets) + expected * (unsure + BLUR**2)) / variance
            slope[..., :3] += moments.sum(axis=-1) / variance
            bend[..., :3] += weight
            scales = slice(3 + 3 * side, 6 + 3 * side)
            slope[..., scales], bend[..., scales] = scatter - expected, scatter + expected
        curvature = _log_prior(mean, prior)[1]
        slope -= np.matvec(curvature, mean - prior.mean)
        curvature[..., each, each] += bend
        covariance = np.linalg.inv(curvature)
        mean = mean + np.matvec(covariance, slope)
        unsure = covariance[..., each[:3], each[:3]]
        _put_in_order(mean, unsure)

    shares = genotype_shares(counts, singles, prior.inbreeding)
    joint = cluster_density(angles - mean[..., :3, None], *squared_scales(mean))[0] * _by_bin(shares, single)
    evidence = (
        np.vecdot(sizes[..., 0, :], np.log(joint.sum(axis=-2) + STRAY_SHARE))
        + _log_chance_of(counts, singles, prior.inbreeding)
        - (xlogy(counts, shares[0]) + xlogy(singles, shares[1])).sum(axis=-1)
        + _log_prior(mean, prior)[0]
        + np.linalg.slogdet(covariance)[1] / 2
    )
    # Starts that reach one mode must not count it twice: the best of them stands for it.
    same = np.abs(totals[:, :, None] - totals[:, None]).sum(axis=-1) < 0.5 + 0.01 * sizes.sum(axis=-1)
    rank = evidence.argsort(axis=1).argsort(axis=1)
    repeated = (same & (rank[:, None, :] > rank[:, :, None])).any(axis=-1)
    weights = softmax(np.where(repeated, -np.inf, evidence), axis=1)
    return GenotypeModes(mean, covariance, counts, singles, evidence, weights)


def evidence_per_sample(samples: np.ndarray | int) -> np.ndarray:
    return MOST_EVIDENCE / np.maximum(samples, MOST_EVIDENCE)


def find_modes(histograms: np.ndarray, prior: ClusterPrior) -> GenotypeModes:
    """`histograms` is (SNPs, 2 * (BINS + 1))."""
    used = max(int(np.count_nonzero(histograms, axis=1).max()), 1)
    step, parts = max(_BATCH_CELLS // used, 1), []
    for first in range(0, len(histograms), step):
        batch = histograms[first : first + step]
        bins = np.argsort(batch == 0, axis=1, kind="stable")[:, :used]
        sizes = np.take_along_axis(batch, bins, axis=1) * evidence_per_sample(batch.sum(axis=1))[:, None]
        parts.append(_climb(bins[:, None, None], sizes[:, None, None], _starts(batch, prior), prior))
    return GenotypeModes(*map(np.concatenate, zip(*parts, strict=True)))
