"""Several FCS files as one table of events, with their channels matched by name."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.cytometry.choice import passed_over
from mixzoo.cytometry.reading import Limits, read_by_recipe
from mixzoo.cytometry.recipe import ScalingRecipe, refuse_other_scaling
from mixzoo.cytometry.scales import Transform
from mixzoo.tables.even_sample import EvenSample
from mixzoo.tables.names import listed


@dataclass(frozen=True)
class Panel:
    limits: dict[str, Limits]
    recipe: dict[str, Any]  # the fields of the `ScalingRecipe` that treats another file likewise
    notes: list[str]
    left_out: dict[str, str]  # with the reasons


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
    paths: Sequence[Path],
    columns: Sequence[str] | None,
    compensate: bool,
    transform: Transform,
    kept: EvenSample | None = None,
) -> tuple[Panel, list[pd.DataFrame]]:
    """Each file is compensated by its own matrix, and all are put on the first one's scales. `kept` may thin them."""
    panels, attrs, left_out = list[list[str]](), [], dict[str, str]()
    recipe, kept = ScalingRecipe(compensate, transform), kept or EvenSample(len(paths), allowed=False)
    for path in paths:
        frame, channels, followed = read_by_recipe(path, recipe, columns or ())
        reasons = {} if columns else passed_over(channels)
        names = _chosen(path, frame, columns or [name for name in frame if name not in reasons])
        if not panels:
            recipe, left_out = followed, reasons
        refuse_other_scaling(path, followed, str(paths[0]), recipe, names)
        attrs.append(frame.attrs)
        frame.attrs = {}
        panels.append(names)
        kept.add(frame[names].copy())  # so that the other channels are freed
    refuse_other_panels(paths, panels)
    names, sources = panels[0], dict[str, list[str]]()
    for path, each in zip(paths, attrs, strict=True):
        for note in each["notes"]:
            sources.setdefault(note, []).append(path.name)
    panel = Panel(
        _innermost([each["limits"] for each in attrs], names),
        asdict(recipe),
        [
            note if len(files) == len(paths) else f"{listed(files, 3)}: {note}"
            for note, files in sources.items()
        ],
        left_out,
    )
    return panel, [frame[names] for frame in kept.tables()]
