"""Which channels another program has transformed. No keyword says so reliably, so the values must.

Small values alone do not: a dim channel of a raw file has them too. So the file must first show that something was
transformed, and then each channel is judged by its own size.
"""

from collections.abc import Collection

import numpy as np

from mixzoo.cytometry.channels import Channel, is_mass_cytometry
from mixzoo.cytometry.choice import stains
from mixzoo.tables.fcs import FcsFile

_LARGEST = 16  # arcsinh of any instrument's range is less
_FEWEST_BRIGHT = 25  # events, for their spread to tell anything
_NARROW_RANGES = (2 * _LARGEST, 10_000)  # on which raw fluorescence is often small, as on a MACSQuant


def _are_small(values: np.ndarray) -> bool:
    return bool(np.abs(values).max(initial=0, where=np.isfinite(values)) < _LARGEST)


def look_transformed(values: np.ndarray) -> bool:
    """Counts are whole, and intensities mostly far larger."""
    return _are_small(values) and bool((values[np.isfinite(values)] % 1).any())


def _are_compressed(values: np.ndarray) -> bool:
    """Whether the brightest events lie closer than counting noise permits.

    Among counts of m or more, the brightest tenth spans about √m or more. A logarithm packs it far closer.
    """
    values = np.sort(values[np.isfinite(values)])
    if values.size < (count := max(_FEWEST_BRIGHT, values.size // 10)):
        return False
    bright, brightest = values[-count], values[-count // 10]
    return bool(bright >= 2 and brightest - bright < np.sqrt(bright) / 2)


def find_transformed(
    file: FcsFile, channels: list[Channel], expected: Collection[str] | None
) -> list[Channel]:
    """`expected` are those of an earlier file of the run. Only clear signs overrule it: this may be the blank."""
    values = {channel: file.events[:, channel.place] for channel in channels}
    small = [channel for channel in channels if _are_small(values[channel])]
    stained, mass = stains(channels), is_mass_cytometry(file)
    telling = [
        channel
        for channel in small
        if channel in stained
        and look_transformed(values[channel])
        and (mass or channel.decades or not _NARROW_RANGES[0] < channel.reach <= _NARROW_RANGES[1])
    ]
    share = len(telling) / max(sum(values[channel].any() for channel in stained), 1)
    # Ion counts are small in a blank too, or in a few gated events; fluorescence on a wide range is not.
    compressed = [channel for channel in telling if share >= 0.5 and _are_compressed(values[channel])]
    certain = telling if share > 0.5 and not mass else compressed
    if expected is not None:
        names = {name.casefold() for name in expected}
        return [channel for channel in small if channel.name.casefold() in names or channel in certain]
    markers = [channel for channel in channels if channel.kind == "marker"]
    wholly = set(markers) <= set(small) and any(look_transformed(values[channel]) for channel in markers)
    return small if certain or share == 1 or wholly else []
