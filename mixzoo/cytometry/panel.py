"""Several FCS files as one table of events, with their channels matched by name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.cytometry.reading import Limits, read_on_scales
from mixzoo.cytometry.scales import Transform
from mixzoo.tables.names import listed

_PULSE = re.compile(r"(.+)[-_ ]([AHW])")
_FEWEST_MARKERS = 2


@dataclass(frozen=True)
class Panel:
    limits: dict[str, Limits]
    recipe: dict[str, Any]  # the arguments of `read_on_scales` that treat another file likewise
    notes: list[str]
    left_out: dict[str, str]  # with the reasons


def _passed_over(attrs: Mapping[str, Any]) -> dict[str, str]:
    """Why a channel is not clustered unless it is asked for."""
    detectors, reasons = attrs["detectors"], {}
    pulses = {name: match for name, detector in detectors.items() if (match := _PULSE.fullmatch(detector))}
    areas = {match[1] for match in pulses.values() if match[2] == "A"}
    for name, match in pulses.items():
        if match[2] != "A" and match[1] in areas:
            reasons[name] = "the height or width of a pulse whose area is there"
    others = [name for name in detectors if name not in reasons]
    unnamed = [name for name in others if name == detectors[name]]
    if len(others) - len(unnamed) >= _FEWEST_MARKERS:
        reasons |= dict.fromkeys(unnamed, "no marker is named for it")
    return reasons


def _chosen(path: Path, frame: pd.DataFrame, wanted: Sequence[str]) -> list[str]:
    """A channel may be asked for by its marker or by its detector."""
    by_detector = {detector: name for name, detector in frame.attrs["detectors"].items()}
    names = [name if name in frame else by_detector.get(name, name) for name in wanted]
    if absent := [name for name in names if name not in frame]:
        raise ValueError(
            f"{path} has no channel {listed(absent)}. Its channels are {listed(list(frame), 100)}."
        )
    if len(set(names)) < len(names):
        raise ValueError("A channel is listed twice. Correct --columns.")
    return names


def refuse_other_panels(paths: Sequence[Path], panels: list[list[str]]) -> None:
    usual = Counter(map(frozenset, panels)).most_common(1)[0][0]
    example = next(path for path, panel in zip(paths, panels, strict=True) if set(panel) == usual)
    for path, panel in zip(paths, panels, strict=True):
        differences = {"lacks": sorted(usual - set(panel)), "adds": sorted(set(panel) - usual)}
        if found := [f"{how} {listed(names)}" for how, names in differences.items() if names]:
            raise ValueError(
                f"The panel of {path} differs from that of {example}: it {' and '.join(found)}. "
                "Leave the file out, or list the markers that all files have in --columns."
            )


def _innermost(limits: list[Mapping[str, Limits]], names: list[str]) -> dict[str, Limits]:
    """An event past any file's limit is censored, which loses a little and assumes nothing."""
    joined = {}
    for name in names:
        lows, highs = (
            [end for each in limits if (end := each.get(name, (None, None))[side]) is not None]
            for side in (0, 1)
        )
        if lows or highs:
            joined[name] = max(lows, default=None), min(highs, default=None)
    return joined


def read_panel(
    paths: Sequence[Path], columns: Sequence[str] | None, compensate: bool, transform: Transform
) -> tuple[Panel, list[pd.DataFrame]]:
    """Each file is compensated by its own matrix, and all are put on the first one's scales."""
    events, attrs, scales = [], [], dict[str, list]()
    for path in paths:
        frame = read_on_scales(path, compensate, transform, scales)
        passed_over = _passed_over(frame.attrs)
        names = _chosen(path, frame, columns or [name for name in frame if name not in passed_over])
        scales = scales or frame.attrs["scales"]
        attrs.append(frame.attrs)
        frame.attrs = {}
        events.append(frame[names].copy())  # so that the other channels are freed
    refuse_other_panels(paths, [list(frame) for frame in events])
    names, sources = list(events[0]), dict[str, list[str]]()
    for path, each in zip(paths, attrs, strict=True):
        for note in each["notes"]:
            sources.setdefault(note, []).append(path.name)
    panel = Panel(
        _innermost([each["limits"] for each in attrs], names),
        {"compensate": compensate, "transform": transform, "scales": scales},
        [
            note if len(files) == len(paths) else f"{listed(files, 3)}: {note}"
            for note, files in sources.items()
        ],
        {} if columns else _passed_over(attrs[0]),
    )
    return panel, [frame[names] for frame in events]
