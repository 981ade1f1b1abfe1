"""The page that shows an array's quality, and its worst SNPs."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mixzoo.display.canvas import GREY, PLAIN, colour, finish, marker, shorten, wrapped_panels
from mixzoo.display.markup import figure_html, note_html, render, table_html
from mixzoo.genotyping.calling import NO_CALL
from mixzoo.genotyping.quality import headline, worst_first
from mixzoo.genotyping.shelves import Shelves
from mixzoo.tables import atomic_path

_CALLS = {0: "AA", 1: "AB", 2: "BB", NO_CALL: "no call"}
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
        step = -(-len(readings) // _MOST_POINTS)
        for call in _CALLS:
            shown = readings[::step][(calls["call"][::step] == call) & (readings["brightness"][::step] > 0)]
            size = np.clip(2000 / len(readings), 3, 14)
            axes.scatter(
                shown["angle"], shown["brightness"], size, colour(call), marker=marker(call), linewidths=0.7
            )
        axes.set(xlim=(-0.04, 1.04), ylim=(0, None), xlabel="angle", ylabel="x + y")
        facts = f"{shorten(snp['snp'], 20)}: {snp['call_rate']:.0%} called\n{shorten(snp['flags'], 38)}"
        axes.set_title(facts, fontsize=9, **PLAIN)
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


def write_report(
    path: Path, snps: pd.DataFrame, shelves: Shelves, notes: list[str], warnings: list[str], threshold: float
) -> None:
    worst = worst_first(snps)
    notes = [f"A call needs a probability of {threshold:g}.", *notes]
    panes = {
        "Worst SNPs": figure_html(plot_snps(worst[:_PLOTTED], shelves)),
        "All SNPs": figure_html(plot_quality(snps)),
        "Table": note_html(f"Up to {_LISTED} SNPs, the worst first. snps.csv has them all.")
        + table_html(worst[:_LISTED].set_index("snp")),
    }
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
