"""`read_fcs`: an instrument's file as data ready to cluster."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixzoo.cytometry.channels import Channel, describe_channels, is_mass_cytometry
from mixzoo.cytometry.choice import auxiliary, passed_over
from mixzoo.cytometry.fingerprint import fingerprint
from mixzoo.cytometry.recipe import ScalingRecipe
from mixzoo.cytometry.scales import Scale, Transform, checked_transform, choose_scale
from mixzoo.cytometry.spillover import compensate_in_place
from mixzoo.cytometry.transformed import find_transformed, look_transformed
from mixzoo.models.building import check_flag
from mixzoo.tables.fcs import SIGNATURE, FcsFile, parse_fcs
from mixzoo.tables.names import listed
from mixzoo.tables.read import content_of

Limits = tuple[float | None, float | None]
_MOST_BELOW_SCALE = 0.05  # of the events


class Reading(NamedTuple):
    frame: pd.DataFrame
    channels: list[Channel]  # the frame's columns
    recipe: ScalingRecipe  # as it was followed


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


def _spread_notes(columns: Mapping[str, np.ndarray], scales: Mapping[str, Scale]) -> list[str]:
    """Logicle is linear about 0 only as far down as its own 0, and has a valley where events reach past that."""
    wide = [
        name
        for name, scale in scales.items()
        if scale.kind == "logicle" and np.mean(columns[name] < 0) > _MOST_BELOW_SCALE
    ]
    return [
        f"The negative events of {listed(wide)} spread past the scale's linear part, which can split them in two. "
        "If it does, give their spread as a cofactor in --transform (transform=)."
    ] * bool(wide)


def _linear_values(
    file: FcsFile, every: list[Channel], recipe: ScalingRecipe, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Every channel's compensated intensities; but the stored values of those, also named, that are transformed."""
    measured = [channel for channel in every if channel.is_measurement]
    intensities = np.array([channel.intensity(file.events[:, channel.place]) for channel in every]).T
    if recipe.is_of_format_3:  # all markers were taken as transformed, or none
        markers = [channel.place for channel in every if channel.kind in ("marker", "counter")]
        if recipe.compensate and not (
            recipe.transform == "auto" and look_transformed(intensities[:, markers])
        ):
            compensate_in_place(file, intensities, (), notes)
        return intensities, []
    found = find_transformed(file, measured, recipe.transformed)
    places, names = [channel.place for channel in found], [channel.name for channel in found]
    intensities[:, places] = file.events[:, places]
    notes += _amplifier_notes([channel for channel in measured if channel not in found])
    if found:
        outcome = "and were left alone" if recipe.transform in ("auto", None) else "but were scaled as asked"
        notes.append(f"The values of {listed(names, 100)} seem transformed already, {outcome}.")
    if recipe.compensate:
        compensate_in_place(file, intensities, places, notes)
    return intensities, names


def _prepare(file: FcsFile, recipe: ScalingRecipe, wanted: Collection[str], notes: list[str]) -> Reading:
    every = describe_channels(file, recipe.is_of_format_3)
    channels = [
        each for each in every if each.is_measurement or each.name in wanted or each.detector in wanted
    ]
    if not channels or not len(file.events):
        raise ValueError("It has no measurements.")
    if others := [channel.name for channel in every if channel not in channels]:
        notes.append(f"Left out, as not measurements of a cell: {listed(others)}.")
    intensities, transformed = _linear_values(file, every, recipe, notes)
    mass, columns, scales, limits = is_mass_cytometry(file), {}, {}, {}
    for channel in channels:
        name, stored, intensity = channel.name, file.events[:, channel.place], intensities[:, channel.place]
        transform = None if recipe.transform == "auto" and name in transformed else recipe.transform
        scales[name] = recipe.scale_of(name) or choose_scale(channel, transform, mass)
        columns[name] = scales[name](intensity)
        if (found := _limits(channel, stored, intensity, columns[name])) != (None, None):
            limits[name] = found
    skipped = passed_over(channels)
    notes += _scale_notes(scales)
    notes += _spread_notes(columns, {name: scale for name, scale in scales.items() if name not in skipped})
    if limits:
        notes.append(f"Some events are at the detector's limit in {listed(list(limits))}.")
    frame = pd.DataFrame(columns)
    written = {name: [scale.kind, *scale.parameters] for name, scale in scales.items()}
    frame.attrs = {
        "notes": notes,
        "format": "fcs",
        "detectors": {channel.name: channel.detector for channel in channels},
        "scales": written,
        "limits": limits,
        "auxiliary": auxiliary(channels),
    }
    return Reading(frame, channels, replace(recipe, scales=written, transformed=transformed))


def read_by_recipe(
    path: str | os.PathLike[str], recipe: ScalingRecipe, wanted: Collection[str] = ()
) -> Reading:
    """`wanted` names channels that are kept even if they are no measurements."""
    recipe = replace(
        recipe,
        compensate=check_flag("compensate", recipe.compensate),
        transform=checked_transform(recipe.transform),
    )
    notes: list[str] = []
    try:
        return _prepare(open_fcs(path, notes), recipe, wanted, notes)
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
        mass cytometry and logicle for fluorescence, and leaves alone the channels that seem transformed already.
        Scatter stays linear, unless the file shows it on a log axis.

    Returns
    -------
    DataFrame
        A row per event, in columns named by marker (``$PnS``), or else by detector (``$PnN``).
        ``attrs["notes"]`` says what was done, and ``attrs["limits"]`` where events are off a detector's scale.
        ``attrs["auxiliary"]`` names the barcodes, DNA, beads and viability stains, which are seldom clustered.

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
    frame, _, recipe = read_by_recipe(path, ScalingRecipe(compensate, transform))
    # A fit of the frame keeps this, so that `mixzoo predict` can scale other files alike.
    frame.attrs["mixzoo"] = {"fcs": {"recipe": asdict(recipe), "fingerprint": fingerprint(frame)}}
    return frame
