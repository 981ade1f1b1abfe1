"""`read_fcs`: an instrument's file as data ready to cluster."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from mixzoo.cytometry.channels import Channel, describe_channels, is_mass_cytometry
from mixzoo.cytometry.scales import Scale, Transform, checked_transform, choose_scale, look_transformed
from mixzoo.cytometry.spillover import compensate_in_place
from mixzoo.models.building import check_flag
from mixzoo.tables.fcs import SIGNATURE, FcsFile, parse_fcs
from mixzoo.tables.names import listed
from mixzoo.tables.read import content_of

Limits = tuple[float | None, float | None]


def is_fcs(path: Path) -> bool:
    """By its content, or by its name if it is compressed."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(SIGNATURE, file.read(10)) or re.search(r"\.fcs\.(gz|bz2|xz)$", path.name, re.I))


def open_fcs(path: str | os.PathLike[str], notes: list[str]) -> FcsFile:
    content = content_of(Path(path).expanduser())
    if not re.match(SIGNATURE, content):
        raise ValueError("It is not an FCS file. Read other tables with mixzoo.read_table.")
    return parse_fcs(content, notes)


def _limits(channel: Channel, stored: np.ndarray, intensity: np.ndarray, scaled: np.ndarray) -> Limits:
    """The values at and past which events are off the detector's scale, if any are.

    Compensation moves each such event by its own amount. The limit is then the innermost of those that it
    moved little; the others were off scale through another dye's light.
    """
    known = stored[np.isfinite(stored)]
    if not known.size or known.min() == known.max():
        return None, None
    # Floating-point areas may pass $PnR freely, so there only a pile shows a limit.
    highest = stored == known.max()
    saturates = channel.reach - 1 <= known.max() and (highest.sum() > 1 or known.max() == channel.reach - 1)
    high = scaled[highest & saturates & (intensity >= channel.top / 2)]
    # Compensation scatters the events at 0 among the others, where no one value marks them.
    low = np.unique(scaled[stored == 0]) if known.min() == 0 else np.empty(0)
    has_floor = low.size == 1 and low[0] == np.nanmin(scaled)
    return float(low[0]) if has_floor else None, float(high.min()) if high.size else None


def _amplifier_notes(channels: list[Channel]) -> list[str]:
    undone = {
        "logarithmic amplification": [channel.name for channel in channels if channel.decades],
        "gain": [channel.name for channel in channels if channel.gain != 1 and not channel.decades],
    }
    return [f"Undid the {what} of {listed(names)}." for what, names in undone.items() if names]


def _scale_notes(scales: Mapping[str, Scale]) -> list[str]:
    users = defaultdict(list)
    for name, scale in scales.items():
        users[str(scale)].append(name)
    return [f"{scale}: {listed(names)}." for scale, names in users.items()]


def _prepare(
    file: FcsFile, compensate: bool, transform: Transform, fixed: Mapping[str, Scale], notes: list[str]
) -> pd.DataFrame:
    every = describe_channels(file)
    channels = [channel for channel in every if channel.kind != "bookkeeping"]
    if not channels or not len(file.events):
        raise ValueError("It has no measurements.")
    if others := [channel.name for channel in every if channel.kind == "bookkeeping"]:
        notes.append(f"Left out, as not measurements of a cell: {listed(others)}.")
    intensities = np.array([channel.intensity(file.events[:, channel.place]) for channel in every]).T
    notes += _amplifier_notes(channels)
    markers = [channel.place for channel in channels if channel.kind == "marker"]
    if transform == "auto" and look_transformed(intensities[:, markers]):
        notes.append(
            "The markers' values are so small that they seem transformed already, and were left alone."
        )
        transform, compensate = None, False
    if compensate:
        compensate_in_place(file, intensities, notes)
    mass, columns, limits = is_mass_cytometry(file), {}, {}
    scales = {each.name: fixed.get(each.name) or choose_scale(each, transform, mass) for each in channels}
    for channel in channels:
        stored, intensity = file.events[:, channel.place], intensities[:, channel.place]
        columns[channel.name] = scales[channel.name](intensity)
        if (found := _limits(channel, stored, intensity, columns[channel.name])) != (None, None):
            limits[channel.name] = found
    notes += _scale_notes(scales)
    if limits:
        notes.append(f"Some events are at the detector's limit in {listed(list(limits))}.")
    frame = pd.DataFrame(columns)
    frame.attrs = {
        "notes": notes,
        "format": "fcs",
        "detectors": {channel.name: channel.detector for channel in channels},
        "scales": {name: [scale.kind, *scale.parameters] for name, scale in scales.items()},
        "limits": limits,
    }
    return frame


def read_on_scales(
    path: str | os.PathLike[str], compensate: bool, transform: Transform, scales: Mapping[str, list]
) -> pd.DataFrame:
    """As `read_fcs`, but the channels in `scales`, which is another frame's attribute, are scaled as there."""
    compensate, transform = check_flag("compensate", compensate), checked_transform(transform)
    fixed = {name: Scale(kind, tuple(parameters)) for name, (kind, *parameters) in scales.items()}
    notes: list[str] = []
    try:
        return _prepare(open_fcs(path, notes), compensate, transform, fixed, notes)
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__


def read_fcs(
    path: str | os.PathLike[str], compensate: bool = True, transform: Transform = "auto"
) -> pd.DataFrame:
    """Read a cytometer's file as data ready to cluster.

    Gain and logarithmic amplification are undone, and the clock and other bookkeeping are left out.
    `read_table` gives every channel as it is stored.

    Parameters
    ----------
    path
        An FCS file, of version 2.0 to 3.2.
    compensate
        Whether to apply the file's spillover matrix, if it has one.
    transform
        ``"logicle"``, ``"arcsinh"``, a number (arcsinh's cofactor) or None. ``"auto"`` is arcsinh(x / 5) for
        mass cytometry and logicle for fluorescence. Scatter stays linear, unless the file shows it on a log axis.

    Returns
    -------
    DataFrame
        A row per event, in columns named by marker (``$PnS``), or else by detector (``$PnN``).
        ``attrs["notes"]`` says what was done, and ``attrs["limits"]`` where events are off a detector's scale.

    Raises
    ------
    ValueError
        If the file is missing or damaged, or its spillover matrix cannot be applied.

    Examples
    --------
    >>> import flowio
    >>> with open("blood.fcs", "wb") as file:
    ...     _ = flowio.create_fcs(file, [0, 9e3, 1, -40], ["Time", "PE-A"], opt_channel_names=["", "CD4"])
    >>> mixzoo.read_fcs("blood.fcs", transform=150).round(1).to_dict("list")
    {'CD4': [4.8, -0.3]}
    """
    return read_on_scales(path, compensate, transform, {})
