"""How many clusters a SNP's angles show, counted without the model, which knows only three."""

import numpy as np

from mixzoo.genotyping.model import BINS

_WINDOWS = (0.04, 0.08)  # of the angle: for tight clusters, and for loose ones
_STANDARD_ERRORS = 3.0
_LEAST_SHARE = 0.01  # of the samples; many of them show even the strays as peaks


def _running_sums(histograms: np.ndarray) -> np.ndarray:
    """(angles, windows, SNPs)."""
    widths = [round(window * BINS) for window in _WINDOWS]
    most = max(widths)
    cumulative = np.pad(histograms.T, ((most, most), (0, 0))).cumsum(axis=0, dtype=np.int32)
    return np.stack([cumulative[most:] - cumulative[most - width : -width] for width in widths], axis=1)


def count_peaks(histograms: np.ndarray) -> np.ndarray:
    """Among each SNP's samples with two copies. A peak is over twice as high as the valleys beside it.

    It walks along the angles of all SNPs at once, and counts each climb from a valley to a peak.
    """
    diploid = histograms[:, : BINS + 1]
    roots = np.sqrt(_running_sums(diploid), dtype=np.float32)  # each has a standard error of a half
    least = np.sqrt(_LEAST_SHARE * diploid.sum(axis=1))
    extreme, peaks, on_peak = (np.zeros(roots.shape[1:], kind) for kind in (np.float32, int, bool))
    for root in roots:
        high = np.where(on_peak, np.maximum(extreme, root), root)
        low = np.where(on_peak, root, np.minimum(extreme, root))
        turns = (high - low > _STANDARD_ERRORS * 0.5**0.5) & (high > low * 2**0.5) & (high >= least)
        extreme = np.where(turns, root, np.where(on_peak, high, low))
        on_peak ^= turns
        peaks += turns & on_peak
    return peaks.max(axis=0)
