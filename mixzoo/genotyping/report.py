"""The page that shows an array's quality, and its worst SNPs."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mixzoo.display.canvas import GREY, INK, colour, finish, marker, shorten, wrapped_panels
from mixzoo.display.markup import (
    Panes,
    beside_html,
    figure_html,
    live_html,
    note_html,
    packed,
    page_html,
    render,
    table_html,
)
from mixzoo.genotyping.calling import NO_CALL
from mixzoo.genotyping.quality import Outcome, headline, worst_first
from mixzoo.genotyping.sexing import CONTRADICTS
from mixzoo.genotyping.shelves import Shelves
from mixzoo.tables import atomic_path

_CALLS = {0: "AA", 1: "AB", 2: "BB", NO_CALL: "no call"}
_SEXES = {"F": (3, "female"), "M": (4, "male"), "": (NO_CALL, "unknown")}  # each with its colour
_SEX_MEASURES = {
    "x_heterozygosity": "Share of heterozygotes on X",
    "x_brightness": "Brightness on X",
    "y_brightness": "Brightness on Y",
}
_TITLE = "Genotype calls"
MOST_PLOTTED, _LISTED = 2000, 100
_MOST_POINTS, _ALL_POINTS = 5000, 1_500_000  # of one SNP, and of the page
_MEASURES = {
    "call_rate": "Call rate",
    "b_frequency": "Frequency of the B allele",
    "separation": "Separation of the nearest clusters",
    "hardy_weinberg_p": "Hardy-Weinberg p-value",
}


def _points(snp: pd.Series, readings: np.ndarray, calls: np.ndarray, most: int) -> dict[str, Any]:
    """Three bytes for each sample: its angle, its brightness and its call."""
    carriers = calls["copies"] != 0
    rows = np.flatnonzero((carriers | ~carriers.any()) & (readings["brightness"] > 0))
    rows = rows[:: max(-(-rows.size // most), 1)]
    brightest = float(readings["brightness"][rows].max(initial=0)) or 1.0
    places = np.column_stack([readings["angle"][rows], readings["brightness"][rows] / brightest])
    place = f" ({snp['chromosome']})" if snp.get("chromosome") in ("X", "Y", "XY", "MT") else ""
    rate = f"{snp['call_rate']:.1%} called" if snp["samples"] else "no carrier"
    points = np.column_stack([(255 * places.clip(0, 1)).round(), calls["call"][rows] % len(_CALLS)])
    title = f"{shorten(snp['snp'], 24)}{place}: {rate}"
    return {"title": title, "flags": snp["flags"], "brightest": brightest, "points": packed(points, "u1")}


def _snp_pane(snps: pd.DataFrame, shelves: Shelves) -> str:
    flagged = int((snps["flags"] != "").sum())
    worst = worst_first(snps)[: int(np.clip(flagged, _LISTED, MOST_PLOTTED))]
    most = min(_MOST_POINTS, _ALL_POINTS // len(worst))
    plots = {
        code: _points(worst.loc[code], readings, calls, most)
        for code, readings, calls in shelves.each_snp(worst.index.to_numpy())
    }
    looks = [
        {"name": name, "colour": colour(call), "symbol": symbol}
        for (call, name), symbol in zip(_CALLS.items(), ("circle", "square", "triangle-up", "x"), strict=True)
    ]
    reading = (
        f"Click a row to plot its SNP, with up to {most:,} samples. Listed, the worst first: {len(worst):,} SNPs, "
        f"with {min(flagged, MOST_PLOTTED):,} of the {flagged:,} that are flagged "
        f"(at most {MOST_PLOTTED:,}). snps.csv has all."
    )
    leading = [name for name in ("snp", "chromosome", "flags") if name in snps]
    table = table_html(worst.set_index(leading).rename(columns=lambda name: name.replace("_", " ")))
    return beside_html(
        live_html({"snps": [plots[code] for code in worst.index], "calls": looks}) + note_html(reading), table
    )


def plot_quality(snps: pd.DataFrame) -> Figure:
    figure, panels = wrapped_panels(len(_MEASURES), 2, 4.5, 2.6)
    for axes, (name, label) in zip(panels, _MEASURES.items(), strict=True):
        values = snps[name].dropna()
        axes.hist(values, 40, range=(0, max(1, values.max() if len(values) else 1)), color=GREY)
        axes.set(xlabel=label, ylabel="SNPs")
    note = "Separation is the gap between two centres over the sum of their scales. A SNP with one genotype has none."
    return finish(figure, "Quality of all SNPs", [note])


def plot_sexes(sexes: pd.DataFrame) -> Figure:
    """Each measure that there is against the next, or a lone one against the samples' order."""
    names = [name for name in _SEX_MEASURES if sexes[name].notna().any()] or [*_SEX_MEASURES][:1]
    pairs = list(pairwise(names)) or [("order", names[0])]
    sexes, labels = sexes.assign(order=np.arange(len(sexes)) + 1), {**_SEX_MEASURES, "order": "Sample"}
    figure, panels = wrapped_panels(len(pairs), 2, 4.5, 3.4)
    doubted = sexes[sexes["flags"] == CONTRADICTS]
    for axes, (across, up) in zip(panels, pairs, strict=True):
        for sex, (style, label) in _SEXES.items():
            if len(shown := sexes[sexes["sex"] == sex]):
                axes.scatter(shown[across], shown[up], 14, colour(style), marker=marker(style), label=label)
        if len(doubted):
            axes.scatter(doubted[across], doubted[up], 90, "none", edgecolors=INK, label="contradicted")
        axes.set(xlabel=labels[across], ylabel=labels[up])
    note = "Colours show the sex that was used: as stated, or else as inferred. Brightness is relative."
    return finish(figure, "The samples' sexes", [note], panels[0].get_legend_handles_labels()[0])


def _sex_pane(sexes: pd.DataFrame) -> str:
    flagged = sexes[sexes["flags"] != ""]
    note = note_html(f"{len(flagged):,} of {len(sexes):,} samples are flagged. sex_check.csv has them all.")
    table = table_html(flagged[:_LISTED].set_index("sample")) if len(flagged) else ""
    return figure_html(plot_sexes(sexes)) + note + table


def write_report(path: Path, outcome: Outcome, shelves: Shelves, threshold: float) -> None:
    snps, warnings = outcome.snps, outcome.warnings
    notes = [f"A call needs a probability of {threshold:g}.", *outcome.notes]
    panes = {"Worst SNPs": _snp_pane(snps, shelves), "All SNPs": figure_html(plot_quality(snps))}
    if outcome.sexes is not None:
        panes["Sex"] = _sex_pane(outcome.sexes)
    heading = render(
        "summary.html",
        title=_TITLE,
        verdict=headline(snps),
        good=not warnings,
        warnings=warnings,
        notes=notes,
        tables=[],
    )
    page = page_html(_TITLE, heading, {name: Panes({"": pane}) for name, pane in panes.items()}, "snps.js")
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
