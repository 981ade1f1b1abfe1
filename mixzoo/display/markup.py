"""HTML from the templates beside this file, with all text escaped."""

from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mixzoo.display.palette import colour
from mixzoo.results.grouping import Grouping

_SUMMARY_COLUMNS = 10


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return (
            "" if np.isnan(value) else f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e9 else f"{value:.4g}"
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


def table_html(table: pd.DataFrame) -> str:
    return _piece("table", table.reset_index())


def figure_html(figure: Any) -> str:
    """The picture inline, described by its own title, axis names and notes."""
    names = dict.fromkeys(
        name for axes in figure.axes for name in (axes.get_xlabel(), axes.get_ylabel()) if name
    )
    description = f"{figure.get_suptitle()}: {'; '.join(names)}. {figure.get_supxlabel()}"
    return _piece("picture", b64encode(figure.final_png()).decode(), description)


def summary_html(fit: Grouping) -> str:
    """The verdict, any warnings, and the table of clusters."""
    table = fit.table
    notes = fit.notes
    if table.shape[1] > _SUMMARY_COLUMNS:
        notes.append(f"The table leaves out the medians of {table.shape[1] - _SUMMARY_COLUMNS} more columns.")
    return render(
        "summary.html",
        title=fit.title,
        verdict=fit.verdict,
        converged=fit.converged,
        warnings=[text for text in fit.warnings if text != fit.verdict],
        notes=notes,
        clusters=table.iloc[:, :_SUMMARY_COLUMNS].reset_index(),
    )
