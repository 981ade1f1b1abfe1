"""The flags that say how values were recorded."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.cli.kinds import categories_in
from mixzoo.tables import choose_columns
from mixzoo.tables.bounds import read_bounds


def _by_column(text: str, read: Any, example: str) -> Any:
    try:
        if "=" not in text:
            return read(text)
        pairs = (entry.rsplit("=", 1) for entry in text.split(","))
        return {name.strip(): read(value) for name, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like {example}") from None


def _resolution(text: str) -> Any:
    return text if text == "auto" else _by_column(text, float, "auto, 0.1 or a=0.1,b=5")


def _periods(text: str) -> Any:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not like heading=360")
    return _by_column(text, float, "heading=360")


def _pair(text: str) -> Any:
    if text.strip() in ("auto", "none"):
        return "auto" if text.strip() == "auto" else None
    low, high = (float(end) if end.strip() else None for end in text.split(":"))
    return low, high


def add_recording_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how the values were recorded (cells such as <0.5 are read as bounds)")
    group.add_argument(
        "--resolution",
        type=_resolution,
        default="auto",
        metavar="STEP",
        help="the step of rounding: 0.1, or a=0.1,b=5; 0 takes values as exact (default: found)",
    )
    group.add_argument(
        "--limits",
        type=lambda text: _by_column(text, _pair, "auto, none, 0:1023 or a=0:,b=:5"),
        default="auto",
        metavar="LOW:HIGH",
        help="values at or past them are censored: 0:1023, a=0:,b=:5, none, or --limits=-5:5 (default: found)",
    )
    group.add_argument(
        "--periodic",
        type=_periods,
        metavar="COLUMN=PERIOD",
        help="columns that wrap around: heading=360,hour=24",
    )
    group.add_argument("--counts", metavar="COLUMN", help="a column of how many times each row was seen")


def recording_options(
    table: pd.DataFrame, data: pd.DataFrame, arguments: argparse.Namespace
) -> dict[str, Any]:
    counts = (
        None if arguments.counts is None else choose_columns(table, [arguments.counts])[0].to_numpy()[:, 0]
    )
    bounds = read_bounds(table, data)
    return {
        "resolution": arguments.resolution,
        "limits": arguments.limits,
        "counts": counts,
        "bounds": bounds,
        "periodic": arguments.periodic,
        "categorical": categories_in(data),
    }


def by_group(options: dict[str, Any], rows: dict[Any, np.ndarray]) -> dict[str, Any]:
    """`recording_options` for `fit_many`."""
    split = {
        name: {key: np.asarray(options[name]).take(places, axis) for key, places in rows.items()}
        for name, axis in (("counts", 0), ("bounds", 1))
        if options[name] is not None
    }
    return options | split
