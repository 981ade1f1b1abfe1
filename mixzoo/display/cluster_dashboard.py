"""A clustering's Jupyter dashboard."""

from functools import partial

import ipywidgets as widgets

from mixzoo.clusters.view import ClusterView
from mixzoo.display.cluster_pages import ClusterContent
from mixzoo.display.dashboard import Page, column_menu, tabbed


def build_cluster_dashboard(found: ClusterView) -> widgets.VBox:
    content, names = ClusterContent(found), found.spec.table.columns
    views = {
        "Automatic": "auto",
        "Pairs": "pairs",
        "Separating directions": "separating",
        "Principal components": "pca",
    }
    view = widgets.Dropdown(options=views, description="View", disabled=len(names) < 3)
    columns = column_menu(names)

    def named(chosen: tuple[int, ...]) -> list[str] | None:
        return [names[place] for place in chosen] or None

    def profile(chosen: tuple[int, ...]) -> str:
        return content.plot("profile", columns=named(chosen)) + content.histograms(named(chosen))

    pages = {
        "Clusters": Page(lambda how, chosen: content.scatter(how, named(chosen)), view, columns),
        "Profile": Page(profile, columns),
        **({"Categories": Page(content.categories)} if found.spec.table.categorical else {}),
        **({"Samples": Page(content.samples)} if found.spec.samples else {}),
        "Estimates": Page(content.estimates),
        "Tree": Page(content.tree),
        "Uncertainty": Page(partial(content.plot, "uncertainty")),
        "Convergence": Page(content.convergence),
    }
    return tabbed(found, pages)
