"""One sample at one SNP, as the model sees it."""

import numpy as np

from mixzoo.genotyping import model

#: `copies` is how many are called. It is not `sure` on X and Y where the sample's sex is unknown.
READING = np.dtype(
    [
        ("snp", "<u4"),
        ("sample", "<u4"),
        ("angle", "<f4"),
        ("brightness", "<f4"),
        ("copies", "i1"),
        ("sure", "?"),
    ]
)
FAILED = 0.1  # of the SNP's median brightness


def polar(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle, 0 for the A allele alone and 1 for B, and the brightness: Illumina's Theta and R."""
    x, y = np.maximum(x, 0), np.maximum(y, 0)  # subtracting a background can leave less than 0
    return np.arctan2(y, x) / (np.pi / 2), x + y


def as_readings(
    snps: np.ndarray, samples: np.ndarray, angles: np.ndarray, brightness: np.ndarray
) -> np.ndarray:
    """With two copies each."""
    readings = np.empty(len(snps), READING)
    for name, values in zip(READING.names or (), (snps, samples, angles, brightness, 2, True), strict=True):
        readings[name] = values
    return readings


def rows_by_snp(readings: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(readings["snp"], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(readings["snp"][order])) + 1) if order.size else []


def usable(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of one SNP's readings: the places of those with a copy and a signal, and their brightness over the median."""
    lit = np.flatnonzero((readings["brightness"] > 0) & (readings["copies"] > 0))
    brightness = readings["brightness"][lit].astype(float)
    relative = brightness / (np.median(brightness) if lit.size else 1)
    return lit[relative >= FAILED], relative[relative >= FAILED]


def angle_histogram(readings: np.ndarray) -> np.ndarray:
    places = usable(readings)[0]
    return model.histogram(readings["angle"][places], readings["copies"][places] == 1)
