"""The page that shows an array's quality, and its worst SNPs."""

import textwrap
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mixzoo.display.canvas import GREY, INK, PLAIN, colour, finish, marker, shorten, wrapped_panels
from mixzoo.display.markup import figure_html, note_html, render, table_html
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
_PLOTTED, _LISTED, _MOST_POINTS = 12, 100, 5000
_MEASURES = {
    "call_rate": "Call rate",
    "b_frequency": "Frequency of the B allele",
    "separation": "Separation of the nearest clusters",
    "hardy_weinberg_p": "Hardy-Weinberg p-value",
}


def plot_snps(snps: pd.DataFrame, shelves: Shelves) -> Figure:
    figure, panels = wrapped_panels(len(snps), 4, 2.6, 2.4)
    for axes, (code, snp) in zip(panels, snps.iterrows(), strict=True):
        readings, calls = shelves.one_snp(code)
        if (carriers := calls["copies"] != 0).any():
            readings, calls = readings[carriers], calls[carriers]
        step = -(-len(readings) // _MOST_POINTS)
        for call in _CALLS:
            shown = readings[::step][(calls["call"][::step] == call) & (readings["brightness"][::step] > 0)]
            size = np.clip(2000 / len(readings), 3, 14)
            axes.scatter(
                shown["angle"], shown["brightness"], size, colour(call), marker=marker(call), linewidths=0.7
            )
        axes.set(xlim=(-0.04, 1.04), ylim=(0, None), xlabel="angle", ylabel="x + y")
        place = f" ({snp['chromosome']})" if snp.get("chromosome") in ("X", "Y", "XY", "MT") else ""
        rate = f"{snp['call_rate']:.1%} called" if snp["samples"] else "no carrier"
        flags = textwrap.fill(snp["flags"], 34)
        axes.set_title(f"{shorten(snp['snp'], 18)}{place}: {rate}\n{flags}", fontsize=9, **PLAIN)
    legend = [
        Line2D([], [], ls="", color=colour(c), marker=marker(c), label=name) for c, name in _CALLS.items()
    ]
    return finish(figure, "The worst SNPs", ["The angle is 0 for the A allele alone, and 1 for B."], legend)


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
    worst = worst_first(snps)
    notes = [f"A call needs a probability of {threshold:g}.", *outcome.notes]
    leading = [name for name in ("snp", "chromosome", "flags") if name in snps]
    panes = {
        "Worst SNPs": figure_html(plot_snps(worst[:_PLOTTED], shelves)),
        "All SNPs": figure_html(plot_quality(snps)),
        "Table": note_html(f"Up to {_LISTED} SNPs, the worst first. snps.csv has them all.")
        + table_html(worst[:_LISTED].set_index(leading)),
    }
    if outcome.sexes is not None:
        panes["Sex"] = _sex_pane(outcome.sexes)
    page = render(
        "report.html",
        title="Genotype calls",
        summary=render("genotypes.html", headline=headline(snps), warnings=warnings, notes=notes),
        tabs={name: ("", {"": pane}) for name, pane in panes.items()},
        version=version("mixzoo"),
        seed=None,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
