"""How many clusters a SNP's angles show, counted without the model, which knows only three."""

import numpy as np

from mixzoo.genotyping.model import BINS

_WINDOWS = (0.04, 0.08)  # of the angle: for tight clusters, and for loose ones
_STANDARD_ERRORS = 3.0
_LEAST_SHARE = 0.01  # of the samples; many of them show even the strays as peaks


def _running_sums(histograms: np.ndarray, width: int) -> np.ndarray:
    cumulative = np.pad(histograms, ((0, 0), (width, width))).cumsum(axis=1)
    return cumulative[:, width:] - cumulative[:, :-width]


def _count(heights: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Walk along the angles of all SNPs at once, and count each climb from a valley to a peak."""

    def stands_out(peak: np.ndarray, valley: np.ndarray) -> np.ndarray:
        # The root of a count has a standard error of a half.
        is_sure = np.sqrt(peak) - np.sqrt(valley) > _STANDARD_ERRORS * np.sqrt(0.5)
        return is_sure & (peak > 2 * valley) & (peak >= least)

    peaks, extreme = np.zeros((2, len(heights)), int)
    on_peak = np.zeros(len(heights), bool)
    for height in heights.T:
        extreme = np.where(on_peak, np.maximum(extreme, height), np.minimum(extreme, height))
        turns = stands_out(np.maximum(extreme, height), np.minimum(extreme, height))
        on_peak ^= turns
        peaks += turns & on_peak
        extreme = np.where(turns, height, extreme)
    return peaks


def count_peaks(histograms: np.ndarray) -> np.ndarray:
    """Among each SNP's samples with two copies. A peak is over twice as high as the valleys beside it."""
    diploid = histograms[:, : BINS + 1]
    least = _LEAST_SHARE * diploid.sum(axis=1)
    return np.max([_count(_running_sums(diploid, round(width * BINS)), least) for width in _WINDOWS], axis=0)
