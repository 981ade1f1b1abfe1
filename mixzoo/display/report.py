"""One HTML file that needs no network and no Python."""

import os
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from mixzoo.display.chains import why_no_chains
from mixzoo.display.clusters import USUAL_PAIRS
from mixzoo.display.content import CHAIN_TABS, Content, FitContent
from mixzoo.display.framing import telling_columns
from mixzoo.display.markup import note_html, render, summary_html, table_html
from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.gating import WeightCovariates
from mixzoo.models.parts.slopes import Adjustments, Regressors
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.results.grouping import Grouping
from mixzoo.results.view import FitView
from mixzoo.tables import atomic_path

# Every choice is drawn in advance, and each panel costs about a tenth of a second.
_ENTRIES_PER_PARAMETER, _PAIRS_OF_MANY = 2, 3


#: By title: what the tab's menu chooses, and the pane for each choice.
Tabs = dict[str, tuple[str, dict[str, str]]]


def scatter_panes(content: Content) -> dict[str, str]:
    if content.fit.spec.d <= USUAL_PAIRS:
        return {"Clusters": content.plot("clusters")}
    return {
        "Clusters: all columns, projected": content.plot("clusters"),
        "Clusters: the most telling columns": content.plot(
            "clusters", columns=telling_columns(content.fit, _PAIRS_OF_MANY)
        ),
    }


def study_tabs(content: Content, comparison: pd.DataFrame | None) -> Tabs:
    """Those that apply."""
    by_row, panes = content.fit.spec.by_row, {}
    if comparison is not None:
        picture, notes = content.plot("comparison", comparison=comparison), comparison.attrs["notes"]
        table = table_html(comparison.round(3).set_index("cluster"))
        panes["Comparison"] = (
            picture + note_html(" ".join([*notes, "Lower and upper bound a 90% interval."])) + table
        )
    if by_row.get(Batches):
        panes["Batches"] = content.plot("batches")
    if by_row.get(Adjustments) or by_row.get(Regressors):
        panes["Covariates"] = content.plot("covariates")
    if by_row.get(WeightCovariates):
        panes["Weights"] = content.plot("weights")
    return {name: ("", {"": pane}) for name, pane in panes.items()}


def _cluster_panes(content: FitContent) -> dict[str, str]:
    return scatter_panes(content) | {
        **({"Density": content.plot("density")} if content.fit.spec.d else {}),
        "Uncertainty": content.plot("uncertainty"),
        "Similarity": content.similarity(),
    }


def _tabs(content: FitContent, comparison: pd.DataFrame | None) -> Tabs:
    columns = content.usual_columns
    tabs = {"Clusters": ("Plot", _cluster_panes(content))} | study_tabs(content, comparison)
    for name, view in CHAIN_TABS.items():
        parameters = [] if why_no_chains(content.fit, view) else content.parameters
        panes = {each: content.chains(view, each, columns, _ENTRIES_PER_PARAMETER) for each in parameters}
        tabs[name] = "Parameter", panes or {"": content.chains(view, None, columns, 0)}
    single = {
        **({"Categories": content.categories()} if content.fit.spec.table.categorical else {}),
        "R-hat": content.rhat(columns),
        "Estimates": content.estimates(columns),
        "Checks": content.checks(),
        "Priors": content.priors(),
    }
    return tabs | {name: ("", {"": pane}) for name, pane in single.items()}


@keeping_filters()
def write_page(fit: Grouping, path: str | os.PathLike[str], tabs: Callable[[], Tabs]) -> Path:
    with atomic_path(path) as temporary:  # first, so that a bad path fails before the drawing
        page = render(
            "report.html",
            title=fit.title,
            summary=summary_html(fit),
            tabs=tabs(),
            version=version("mixzoo"),
            seed=fit.run.seed,
        )
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path).expanduser()


def write_report(fit: FitView, path: str | os.PathLike[str], comparison: pd.DataFrame | None = None) -> Path:
    return write_page(fit, path, lambda: _tabs(FitContent(fit), comparison))
