"""Where an array's clusters tend to lie, learned from its SNPs that show all three genotypes."""

import numpy as np
from scipy.linalg import block_diag

from mixzoo.genotyping.model import ClusterPrior, find_modes

INBRED = 0.5  # Wright's F, above which heterozygotes are not expected
_LOG_ODDS_AGAINST_INBRED = 5
_ROUNDS = 3
_WORTH_IN_SNPS = 4  # of the broad prior
_LEAST_COUNT = 1.5


def _broad_prior() -> ClusterPrior:
    """Wide enough for any platform. A SNP's centres shift together, and its clusters are noisy together."""
    correlation = np.array([[1, 0.4, 0], [0.4, 1, 0.4], [0, 0.4, 1]])
    sides = np.tile(np.eye(3), (2, 2))
    return ClusterPrior(
        np.array([0.1, 0.5, 0.9, *np.log([0.015, 0.03, 0.025, 0.025, 0.03, 0.015])]),
        block_diag(0.1**2 * correlation, 0.5**2 * (0.4 + 0.3 * sides + 0.3 * np.eye(6))),
        0.0,
    )


BROAD = _broad_prior()


def _inbreeding(counts: np.ndarray) -> float:
    """Wright's F over the array. The median ignores failed SNPs; a few SNPs are too few to move it far."""
    total = counts.sum(axis=1)
    expected = (counts @ [2, 1, 0]) * (counts @ [0, 1, 2]) / np.maximum(2 * total - 1, 1)
    lacking = 1 - counts[expected > 2, 1] / expected[expected > 2]
    return float(np.clip(np.median([*lacking, *[0] * _WORTH_IN_SNPS]), 0, 0.98))


def learn_prior(histograms: np.ndarray) -> tuple[ClusterPrior, int]:
    """The prior, and how many SNPs taught it."""
    prior, teachers = BROAD, 0
    # Two clusters are a homozygote and the heterozygote in a population, but both homozygotes in inbred lines.
    outbred, inbred = (find_modes(histograms, BROAD._replace(inbreeding=f)).best() for f in (0, 0.95))
    best = inbred if (inbred.evidence - outbred.evidence).sum() > _LOG_ODDS_AGAINST_INBRED else outbred
    for lesson in range(_ROUNDS):
        best = find_modes(histograms, prior).best() if lesson else best
        inbreeding = _inbreeding(best.counts)
        needed = (
            [0, 2] if inbreeding > INBRED else [0, 1, 2]
        )  # inbred lines have only the homozygotes to show
        clear = ((best.counts + best.singles)[:, needed].min(axis=1) >= _LEAST_COUNT) & (best.weight > 0.9)
        teachers = int(clear.sum())
        total = teachers + _WORTH_IN_SNPS
        mean = (best.mean[clear].sum(axis=0) + _WORTH_IN_SNPS * BROAD.mean) / total
        away, moved = best.mean[clear] - mean, BROAD.mean - mean
        scatter = away.T @ away + best.covariance[clear].sum(axis=0)
        scatter += _WORTH_IN_SNPS * (BROAD.scale + np.outer(moved, moved))
        prior = ClusterPrior(mean, scatter / total, inbreeding)
    return prior, teachers
