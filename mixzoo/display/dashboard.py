"""The Jupyter dashboard. A tab is drawn when it is first opened, and again when a control changes."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import ipywidgets as widgets

from mixzoo.display.content import CHAIN_TABS, FitContent
from mixzoo.display.markup import note_html, summary_html
from mixzoo.results.grouping import Grouping
from mixzoo.results.view import FitView

_ENTRIES_SHOWN, _PANES_REMEMBERED = 9, 32
_PLOTS = {
    "Clusters": "auto",
    "Clusters: pairs": "pairs",
    "Clusters: principal components": "pca",
    "Density": "density",
    "Uncertainty": "uncertainty",
    "Similarity": "similarity",
}


class Page(widgets.VBox):
    """Controls above the pane that `draw` makes from their values."""

    def __init__(self, draw: Callable[..., str], *controls: Any) -> None:
        self.draw, self.controls, self.pane = lru_cache(_PANES_REMEMBERED)(draw), controls, widgets.HTML()
        super().__init__([widgets.HBox(controls, layout={"flex_flow": "row wrap"}), self.pane])

    def refresh(self) -> None:
        self.pane.value = self.pane.value or note_html("Drawing…")
        try:
            self.pane.value = self.draw(*(control.value for control in self.controls))
        except (
            ValueError,
            MemoryError,
        ) as error:  # Jupyter would hide it in its log, and keep the old picture
            self.pane.value = note_html(str(error))


def column_menu(names: tuple[str, ...]) -> widgets.SelectMultiple:
    return widgets.SelectMultiple(
        options=[(name, place) for place, name in enumerate(names)],
        rows=min(len(names), 5),
        description="Columns",
        tooltip="Ctrl-click or Cmd-click to choose several. With none chosen, mixzoo chooses.",
    )


def tabbed(fit: Grouping, pages: dict[str, Page]) -> widgets.VBox:
    tabs = widgets.Tab(children=list(pages.values()), titles=list(pages))

    def refresh(_: Any = None) -> None:
        tabs.children[tabs.selected_index or 0].refresh()

    tabs.observe(refresh, "selected_index")
    for control in {control for page in pages.values() for control in page.controls}:
        control.observe(refresh, "value")
    refresh()
    return widgets.VBox([widgets.HTML(summary_html(fit)), tabs])


def _cluster_pane(content: FitContent, plot: str, columns: tuple[int, ...]) -> str:
    if plot == "similarity":
        return content.similarity()
    if plot == "uncertainty":
        return content.plot(plot)
    names = [content.fit.spec.table.columns[place] for place in columns] or None
    if plot == "density":
        return content.plot(plot, columns=names)
    return content.scatter(plot, names)


def build_dashboard(fit: FitView) -> widgets.VBox:
    content, names = FitContent(fit), fit.spec.table.columns
    plots = {name: plot for name, plot in _PLOTS.items() if len(names) > 2 or plot not in ("pairs", "pca")}
    plot = widgets.Dropdown(options=plots, description="Plot")
    parameter = widgets.Dropdown(
        options=content.parameters, description="Parameter", disabled=not content.parameters
    )
    columns = column_menu(names)

    def chain_pane(view: str, name: str | None, chosen: tuple[int, ...]) -> str:
        return content.chains(view, name, chosen or content.usual_columns, _ENTRIES_SHOWN)

    pages = {
        "Clusters": Page(partial(_cluster_pane, content), plot, columns),
        **{name: Page(partial(chain_pane, view), parameter, columns) for name, view in CHAIN_TABS.items()},
        "R-hat": Page(lambda chosen: content.rhat(chosen or content.usual_columns), columns),
        "Estimates": Page(lambda chosen: content.estimates(chosen or content.usual_columns), columns),
        **({"Categories": Page(content.categories)} if fit.spec.table.categorical else {}),
        "Checks": Page(content.checks),
        "Priors": Page(content.priors),
    }
    return tabbed(fit, pages)
