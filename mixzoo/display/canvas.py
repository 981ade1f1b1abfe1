"""Figures that pyplot does not own, and the look that every plot shares."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixzoo.display.palette import GREY, INK, colour, marker  # noqa: F401
from mixzoo.models.warning_filters import ignoring
from mixzoo.results.grouping import Grouping

#: For any text that comes from the user, where `$` is a dollar sign.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LEGEND_INCHES_PER_LINE, _NOTE_CHARACTERS_PER_INCH = 0.21, 14


class Picture(Figure):
    """Outside pyplot, so that it needs no screen, is freed like any object, and shows once in Jupyter."""

    def _repr_png_(self) -> bytes:
        # IPython only learns to draw a plain Figure once pyplot has made one.
        buffer = io.BytesIO()
        with ignoring(message="Glyph .* missing"):  # once per letter, and plain to see
            self.savefig(buffer, format="png", dpi=100, facecolor=self.get_facecolor())
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and open its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            adopt: Any = lambda *_, **__: self  # noqa: E731
            pyplot.figure(FigureClass=adopt)
        pyplot.show()


def shorten(text: object, width: int) -> str:
    """On one line, cut in the middle, since long names often differ only at their ends."""
    line = " ".join(str(text).split())
    return line if len(line) <= width else f"{line[: width // 2]}…{line[-((width - 1) // 2) :]}"


def cluster_names(fit: Grouping) -> dict[int, str]:
    """For legends, by label."""
    names = {}
    for j, known in enumerate(fit.classes or [None] * fit.k):
        name = f"cluster {j}" if known is None else f"{j}: {shorten(known, 20)}"
        names[j] = name if j in fit.occupied else f"{name} (empty)"
    return names | ({-1: "noise"} if fit.spec.noise else {})


def new_figure(width: float, height: float) -> Picture:
    return Picture(figsize=(width, height), layout="constrained")


def add_panel(figure: Figure, *place: Any, **options: Any) -> Axes:
    axes = figure.add_subplot(*place, **options)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axis.label.set(fontsize=10, **PLAIN)
    axes.ticklabel_format(scilimits=(-3, 5))
    return axes


def wrapped_panels(count: int, across: int, width: float, height: float) -> tuple[Picture, list[Axes]]:
    """`count` panels of the given size, in rows of at most `across`."""
    rows = -(-count // across)
    columns = -(-count // rows)
    figure = new_figure(max(columns * width, 6.0), rows * height + 0.6)
    grid = figure.add_gridspec(rows, columns)
    return figure, [add_panel(figure, grid[place]) for place in range(count)]


def finish(figure: Figure, title: str, notes: Iterable[str] = (), legend: Sequence[Artist] = ()) -> Figure:
    """Add the title above, the notes below and the legend beside, growing the figure to hold them."""
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(" ".join(notes), int(_NOTE_CHARACTERS_PER_INCH * width))
    figure.suptitle(title, x=0.01, ha="left", fontsize=12, **PLAIN)
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8.5, color="#555555", **PLAIN)
    if legend:
        columns = -(-len(legend) // int((height - 0.6) / _LEGEND_INCHES_PER_LINE))
        key = figure.legend(
            handles=legend, loc="outside right center", ncols=columns, frameon=False, fontsize=9
        )
        for text in key.get_texts():
            text.set(**PLAIN)
        width += columns * (0.6 + 0.07 * max(len(text.get_text()) for text in key.get_texts()))
    figure.set_size_inches(width, height + 0.15 * len(lines))
    return figure
