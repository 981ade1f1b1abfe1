"""HTML from the templates beside this file, with all text escaped."""

from base64 import b64encode
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mixzoo.display.palette import colour
from mixzoo.display.plotly_script import script_with_plotly
from mixzoo.display.wording import for_the_shell, reading_notes
from mixzoo.results.grouping import Grouping

_SUMMARY_COLUMNS = 10
_LETTERS_ON_A4, _WRAPPED_LETTERS = 108, 14  # across a printed table; and of a column of text, which wraps


class Panes(NamedTuple):
    """A report's tab, drawn."""

    html: dict[str, str]  # by choice in the menu
    menu: str = ""
    lead: str = ""  # above the menu


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return (
            "" if np.isnan(value) else f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e9 else f"{value:z.4g}"
        )
    return str(value)


_TEMPLATES = Environment(
    loader=PackageLoader("mixzoo.display", ""),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"cell": _cell, "colour": lambda j: colour(-1 if j == "noise" else j)}


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def _piece(name: str, *values: Any) -> str:
    return str(getattr(_TEMPLATES.get_template("pieces.html").module, name)(*values))


def note_html(text: str) -> str:
    return _piece("note", text)


def verdict_html(text: str, good: bool) -> str:
    return _piece("verdict", text, good)


def _letters(column: pd.Series) -> float:
    """With the gap beside it. A heading wraps, and a number cannot."""
    longest = max((len(_cell(value)) for value in column.unique()), default=0)
    return max(longest if column.dtype.kind in "iuf" else min(longest, _WRAPPED_LETTERS), 5) + 1.3


def _printable(table: pd.DataFrame) -> list[pd.DataFrame]:
    """In parts that each fit across A4, with the index as their first columns."""
    flat, keys = table.reset_index(), table.index.nlevels
    widths, parts = [_letters(column) for _, column in flat.items()], [list(range(keys))]
    for place in range(keys, len(widths)):
        if len(parts[-1]) > keys and sum(widths[each] for each in [*parts[-1], place]) > _LETTERS_ON_A4:
            parts.append(list(range(keys)))
        parts[-1].append(place)
    return [flat.iloc[:, places] for places in parts]


def table_html(table: pd.DataFrame) -> str:
    return "".join(_piece("table", part) for part in _printable(table))


def packed(values: np.ndarray, dtype: str) -> str:
    """For `unpack` in charts.js."""
    return b64encode(values.astype(dtype).tobytes()).decode()


def live_html(data: dict[str, Any]) -> str:
    """The place of a page's interactive view, with what its script draws there."""
    return _piece("live", data)


def beside_html(left: str, right: str) -> str:
    return _piece("beside", left, right)


def figure_html(figure: Any) -> str:
    """The picture inline, described by its own title, axis names and notes."""
    names = dict.fromkeys(
        name for axes in figure.axes for name in (axes.get_xlabel(), axes.get_ylabel()) if name
    )
    description = f"{figure.get_suptitle()}: {'; '.join(names)}. {figure.get_supxlabel()}"
    png = b64encode(figure.final_png()).decode()
    return _piece("picture", png, round(figure.bbox.width), description)


def summary_html(fit: Grouping, *, heading: bool = True, table: bool = True, shell: bool = False) -> str:
    """The `heading` has the verdict and any warnings, and the `table` of clusters has the notes below it."""
    tables, notes, worded = [], [], for_the_shell if shell else str
    if table:
        clusters, notes = fit.table, [*map(worded, fit.notes), *reading_notes(fit)]
        tables = _printable(clusters.iloc[:, :_SUMMARY_COLUMNS])
        if (more := clusters.shape[1] - _SUMMARY_COLUMNS) > 0:
            notes.append(f"The table leaves out {more} more columns.")
    return render(
        "summary.html",
        title=fit.title * heading,
        verdict=worded(fit.verdict),
        good=fit.converged,
        warnings=[worded(text) for text in fit.warnings if text != fit.verdict],
        notes=notes,
        tables=tables,
    )


def page_html(title: str, heading: str, tabs: dict[str, Panes], script: str, seed: int | None = None) -> str:
    """`script` names the file whose `start` draws the page's interactive view."""
    return render(
        "report.html",
        title=title,
        heading=heading,
        tabs=tabs,
        script=script_with_plotly(script),
        version=version("mixzoo"),
        seed=seed,
    )
