"""The Jupyter dashboard. A tab is drawn when it is first opened, and again when a control changes."""

from collections.abc import Callable
from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets
from IPython.display import display

from mixzoo.clusters.view import ClusterView
from mixzoo.display.content import Content, Tab
from mixzoo.display.explorer import Exploration
from mixzoo.display.markup import note_html, render, summary_html
from mixzoo.display.plotly_script import script_with_plotly

ENTRIES_SHOWN = 9
_HAND_OVER = "With board = found.dashboard(), the clustering as it stands here is", "board.result"


class ExplorerWidget(anywidget.AnyWidget):
    _esm = script_with_plotly("explorer.js") + "\nexport default { render };"
    _css = render("pieces.css") + render("live.css")
    data = traitlets.Dict().tag(sync=True)
    choice = traitlets.Dict().tag(sync=True)


class Page(widgets.VBox):
    """A tab's own controls, above the pane that they choose."""

    def __init__(self, tab: Tab, names: tuple[str, ...], *lead: Any) -> None:
        self._tab, self._drawn, self.pane = tab, dict[tuple, str](), widgets.HTML()
        self.menu = widgets.Dropdown(
            options=list(tab.panes), value=next(iter(tab.panes), None), description=tab.menu
        )
        self.columns = widgets.SelectMultiple(
            options=[(name, place) for place, name in enumerate(names) if tab.by_column],
            rows=min(len(names), 5),
            description="Columns",
            tooltip="Ctrl-click or Cmd-click to choose several. With none chosen, mixzoo chooses.",
        )
        self.clear = widgets.Button(description="Clear columns")
        self.clear.on_click(lambda _: setattr(self.columns, "value", ()))
        for control in (self.menu, self.columns):
            control.observe(self.refresh, "value")
        controls = [self.menu] * (len(tab.panes) > 1) + [self.columns, self.clear] * tab.by_column
        super().__init__([*lead, widgets.HBox(controls, layout={"flex_flow": "row wrap"}), self.pane])

    def refresh(self, _: Any = None) -> None:
        if self.menu.value is None:
            return
        if (choice := (self.menu.value, self.columns.value)) not in self._drawn:
            self.pane.value = note_html("Drawing…")
            try:
                self._drawn[choice] = self._tab.panes[self.menu.value](
                    *[self.columns.value] * self._tab.by_column
                )
            except (ValueError, MemoryError) as error:  # Jupyter would hide it in its log
                self._drawn[choice] = note_html(str(error))
        self.pane.value = self._drawn[choice]


class Dashboard(widgets.VBox):
    """The summary, above the tabs. `answer_of` gives a view its public face."""

    def __init__(self, content: Content, answer_of: Callable[[Any], Any]) -> None:
        self._exploration, self._answer_of = Exploration(content.fit, content.values), answer_of
        self.explorer, names = (
            ExplorerWidget(data=self._exploration.data(_HAND_OVER)),
            content.fit.spec.table.columns,
        )
        pages = {
            name: Page(tab, names, *[self.explorer] * (name == "Clusters"))
            for name, tab in content.tabs().items()
        }
        tabs = widgets.Tab(children=list(pages.values()), titles=list(pages))
        tabs.observe(lambda _: tabs.children[tabs.selected_index or 0].refresh(), "selected_index")
        tabs.children[0].refresh()
        super().__init__([widgets.HTML(summary_html(content.fit)), tabs])

    @property
    def result(self) -> Any:
        """A clustering with the cut and the names that the page shows. A fit comes back as it is."""
        fit = self._exploration.fit
        return self._answer_of(
            self._exploration.named(self.explorer.choice) if isinstance(fit, ClusterView) else fit
        )

    def _ipython_display_(self) -> None:
        """The summary is an output of its own, which stays where widgets do not run, as after a restart."""
        summary, tabs = self.children
        display({"text/html": summary.value, "text/plain": self._exploration.fit.title}, raw=True)
        display(
            tabs._repr_mimebundle_() | {"text/plain": "The dashboard's tabs need a running kernel."}, raw=True
        )
