"""One HTML file that needs no network and no Python."""

import os
from pathlib import Path

from mixzoo.display.content import Content, Tab
from mixzoo.display.explorer import Exploration
from mixzoo.display.markup import Panes, live_html, page_html, summary_html
from mixzoo.display.wording import is_from_shell
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.tables import atomic_path

_COMMAND = "mixzoo rename fit.nc names.csv --out named"


def _drawn(tab: Tab) -> Panes:
    return Panes({choice: draw() for choice, draw in tab.panes.items()}, tab.menu)


def _tabs(content: Content) -> dict[str, Panes]:
    """The interactive view comes first, so that it is on the first screen."""
    fit, tabs = content.fit, {name: _drawn(tab) for name, tab in content.tabs().items()}
    where = "beside this report's fit.nc" if is_from_shell(fit) else "beside this clustering, saved as fit.nc"
    data = Exploration(fit, content.values).data(
        (f"Put it {where}. For the named labels, run there:", _COMMAND)
    )
    summary = summary_html(fit, heading=False, shell=is_from_shell(fit))
    return tabs | {"Clusters": tabs["Clusters"]._replace(lead=live_html(data) + summary)}


@keeping_filters()
def write_report(content: Content, path: str | os.PathLike[str]) -> Path:
    with atomic_path(path) as temporary:  # first, so that a bad path fails before the drawing
        fit = content.fit
        heading = summary_html(fit, table=False, shell=is_from_shell(fit))
        page = page_html(fit.title, heading, _tabs(content), "explorer.js", fit.run.seed)
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path).expanduser()
