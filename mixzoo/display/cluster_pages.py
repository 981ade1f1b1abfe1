"""The panes of a clustering, and its report."""

import os
from pathlib import Path

import pandas as pd

from mixzoo.clusters.view import ClusterView
from mixzoo.display.content import Content
from mixzoo.display.markup import figure_html, note_html, table_html
from mixzoo.display.plots import CLUSTER_KINDS
from mixzoo.display.profile import plot_histograms
from mixzoo.display.report import Tabs, scatter_panes, study_tabs, write_page
from mixzoo.results.abundance import abundance_table

_TRACES, _MOST_CENTRES = 6, 600


class ClusterContent(Content[ClusterView]):
    kinds = CLUSTER_KINDS

    def histograms(self, columns: list[str] | None = None) -> str:
        return figure_html(plot_histograms(self.fit, columns=columns)) if self.fit.spec.d else ""

    def estimates(self) -> str:
        """The centres go down the page, so that any number of columns fits."""
        summary, names = self.fit.summary, self.fit.spec.table.columns
        ends = [end for end in ("", " lower", " upper") if f"share{end}" in summary]
        tables = {
            name: pd.DataFrame({f"centre{end}": summary[f"centre{end} of {name}"] for end in ends})
            for name in names[: max(_MOST_CENTRES // self.fit.k, 1)]
        }
        centres = table_html(pd.concat(tables, names=["column"])) if tables else ""
        reading = "Lower and upper bound a 90% interval. " * (len(ends) > 1)
        reading += "Distance is between the centres, in standard deviations. summary() has every column."
        facts = summary.loc[:, :"distance"].astype({"nearest": "string"}).fillna({"nearest": ""})
        return table_html(facts) + note_html(reading) + centres

    def samples(self) -> str:
        shares = abundance_table(self.fit).pivot_table("share", "sample", "cluster", sort=False)
        return self.plot("abundance") + table_html(shares.round(4).add_prefix("cluster "))

    def tree(self) -> str:
        reading = (
            "Each row is another number of clusters. A good one has deep valleys between its clusters, and only "
            "shallow ones within them."
        )
        cuts = self.fit.cuts.round(2).rename(columns=lambda name: name.replace("_", " "))
        return self.plot("tree") + note_html(reading) + table_html(cuts)

    def convergence(self) -> str:
        parameter = next(iter(self.parameters), None)
        traces = self.chains("trace", parameter, self.usual_columns, _TRACES)
        return traces + (self.rhat(self.usual_columns) if self.fit.run.method != "em" else "")


def cluster_tabs(content: ClusterContent, comparison: pd.DataFrame | None = None) -> Tabs:
    single = {
        "Profile": content.plot("profile") + content.histograms(),
        **({"Categories": content.categories()} if content.fit.spec.table.categorical else {}),
        **({"Samples": content.samples()} if content.fit.spec.samples else {}),
        "Estimates": content.estimates(),
        "Tree": content.tree(),
        "Uncertainty": content.plot("uncertainty"),
        "Convergence": content.convergence(),
    }
    return (
        {"Clusters": ("Plot", scatter_panes(content))}
        | study_tabs(content, comparison)
        | {name: ("", {"": pane}) for name, pane in single.items()}
    )


def write_cluster_report(
    found: ClusterView, path: str | os.PathLike[str], comparison: pd.DataFrame | None = None
) -> Path:
    return write_page(found, path, lambda: cluster_tabs(ClusterContent(found), comparison))
