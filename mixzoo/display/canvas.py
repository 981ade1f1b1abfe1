"""Figures that pyplot does not own, and the look that every plot shares."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixzoo.display.palette import GREY, INK, colour, marker  # noqa: F401
from mixzoo.models.warning_filters import ignoring
from mixzoo.results.grouping import Grouping

#: For any text that comes from the user, where `$` is a dollar sign.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_NOTE: dict[str, Any] = {"fontsize": 8.5, "color": "#555555", **PLAIN}
_LEGEND_INCHES_PER_LINE, _NOTE_CHARACTERS_PER_INCH = 0.21, 14


_DPI = 100


def _remember_ticks(axis: Any) -> None:
    """matplotlib works an axis's ticks out some twenty times for one picture, though only its size changes."""
    if update := getattr(axis, "_update_ticks", None):
        at_size = lru_cache(1)(lambda _: update())
        axis._update_ticks = lambda: at_size(axis.axes.bbox.bounds)


class Picture(Figure):
    """Outside pyplot, so that it needs no screen, is freed like any object, and shows once in Jupyter."""

    def _repr_png_(self) -> bytes:
        # IPython only learns to draw a plain Figure once pyplot has made one.
        buffer = io.BytesIO()
        with ignoring(message="Glyph .* missing"):  # once per letter, and plain to see
            self.savefig(buffer, format="png", dpi=_DPI, facecolor=self.get_facecolor())
        return buffer.getvalue()

    def final_png(self) -> bytes:
        """For a figure that nobody will change or see again, in half the time: `savefig` draws it twice."""
        buffer = io.BytesIO()
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            _remember_ticks(axis)
        self.set_dpi(_DPI)
        with ignoring(message="Glyph .* missing"):
            FigureCanvasAgg(self).print_png(buffer)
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
    for j, known in enumerate(fit.names or fit.classes or [None] * fit.k):
        name = f"cluster {j}" if known in (None, f"cluster {j}") else f"{j}: {shorten(known, 20)}"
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


def given_panel(ax: Any, count: int = 1) -> tuple[Any, Axes]:
    """The user's axes and their figure, for a plot of `count` panels."""
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, such as plt.subplots()[1]; got {type(ax).__name__}."
        )
    if count > 1:
        raise ValueError(
            f"ax= takes a plot of one panel, and this one has {count}. Show less in it, or drop ax=."
        )
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set(**PLAIN)
    return ax.figure.figure, ax


def one_panel(width: float, height: float, ax: Axes | None = None) -> tuple[Figure, Axes]:
    if ax is not None:
        return given_panel(ax)
    figure = new_figure(width, height)
    return figure, add_panel(figure)


def wrapped_panels(
    count: int, across: int, width: float, height: float, ax: Axes | None = None
) -> tuple[Figure, list[Axes]]:
    """`count` panels of the given size, in rows of at most `across`."""
    if ax is not None:
        return given_panel(ax, count)[0], [ax]
    rows = -(-count // across)
    columns = -(-count // rows)
    figure = new_figure(max(columns * width, 6.0), rows * height + 0.6)
    grid = figure.add_gridspec(rows, columns)
    return figure, [add_panel(figure, grid[place]) for place in range(count)]


def starts_row(axes: Axes, ax: Axes | None = None) -> bool:
    return axes is ax or axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]


def _finish_panel(ax: Axes, title: str, notes: Iterable[str], legend: Sequence[Artist]) -> None:
    """The rest of the figure is the user's."""
    width = ax.get_window_extent().width / ax.figure.dpi
    if not ax.get_title():
        ax.set_title(title, **PLAIN)
    if lines := textwrap.wrap(" ".join(notes), max(int(_NOTE_CHARACTERS_PER_INCH * width), 20)):
        below: dict[str, Any] = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        ax.annotate("\n".join(lines), (0, 0), (0, -4), va="top", **below | _NOTE)
    for text in ax.legend(handles=legend, fontsize=8).get_texts() if legend else ():
        text.set(**PLAIN)


def finish(
    figure: Figure,
    title: str,
    notes: Iterable[str] = (),
    legend: Sequence[Artist] = (),
    ax: Axes | None = None,
) -> Figure:
    """Add the title above, the notes below and the legend beside, growing the figure to hold them."""
    if ax is not None:
        _finish_panel(ax, title, notes, legend)
        return figure
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(" ".join(notes), int(_NOTE_CHARACTERS_PER_INCH * width))
    figure.suptitle(title, x=0.01, ha="left", fontsize=12, **PLAIN)
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", **_NOTE)
    if legend:
        columns = -(-len(legend) // int((height - 0.6) / _LEGEND_INCHES_PER_LINE))
        key = figure.legend(
            handles=legend, loc="outside right center", ncols=columns, frameon=False, fontsize=9
        )
        for text in key.get_texts():
            text.set(**PLAIN)
        width += columns * (
            0.6 + 0.07 * max(len(line) for text in key.get_texts() for line in text.get_text().split("\n"))
        )
    figure.set_size_inches(width, height + 0.15 * len(lines))
    return figure
