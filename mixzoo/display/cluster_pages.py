"""The panes of a clustering."""

from functools import partial

import pandas as pd

from mixzoo.clusters.view import ClusterView
from mixzoo.display.canvas import cluster_names
from mixzoo.display.content import Content, Tab, spaced
from mixzoo.display.markup import figure_html, note_html, table_html
from mixzoo.display.plots import CLUSTER_KINDS
from mixzoo.display.profile import draw_profile, plot_histograms
from mixzoo.results.abundance import abundance_table

_TRACES, _MOST_CENTRES = 6, 600


class ClusterContent(Content[ClusterView]):
    kinds = CLUSTER_KINDS

    def tabs(self) -> dict[str, Tab]:
        spec = self.fit.spec
        return {
            "Clusters": Tab({}),
            **({"Profile": Tab.of(self.profile, True)} if spec.d else {}),
            **self._optional_tabs(),
            **({"Samples": Tab.of(self.samples)} if spec.samples else {}),
            "Estimates": Tab.of(self.estimates),
            "Tree": Tab.of(self.tree),
            "Uncertainty": Tab.of(partial(self.plot, "uncertainty")),
            "Convergence": Tab.of(self.convergence),
        }

    def profile(self, columns: tuple[int, ...] = ()) -> str:
        names = self.column_names(columns)
        heat_map = figure_html(draw_profile(self.fit, names, self.values))
        return heat_map + figure_html(plot_histograms(self.fit, columns=names))

    def estimates(self) -> str:
        """The centres go down the page, so that any number of columns fits."""
        summary, names = self.fit.summary, self.fit.spec.table.columns
        ends = [end for end in ("", " lower", " upper") if f"share{end}" in summary]
        tables = {
            name: pd.DataFrame({f"centre{end}": summary[f"centre{end} of {name}"] for end in ends})
            for name in names[: max(_MOST_CENTRES // self.fit.k, 1)]
        }
        if self.fit.names:
            keys = pd.MultiIndex.from_arrays([summary.index, summary["name"]])
            tables = {name: table.set_axis(keys) for name, table in tables.items()}
        centres = table_html(pd.concat(tables, names=["column"])) if tables else ""
        reading = "Lower and upper bound a 90% interval. " * (len(ends) > 1)
        reading += "Distance is between the centres, in standard deviations."
        reading += f" Centres are given for the first {len(tables)} columns." * (len(tables) < len(names))
        facts = summary.loc[:, :"distance"].astype({"nearest": "string"}).fillna({"nearest": ""})
        return table_html(facts) + note_html(reading) + centres

    def samples(self) -> str:
        shares = abundance_table(self.fit).pivot_table("share", "sample", "cluster", sort=False)
        return self.plot("abundance") + table_html(shares.round(4).rename(columns=cluster_names(self.fit)))

    def tree(self) -> str:
        reading = (
            "Each row is another number of clusters. A good one has deep valleys between its clusters, and only "
            "shallow ones within them."
        )
        cuts = self.fit.cuts.round(2).rename(columns=spaced)
        return self.plot("tree") + note_html(reading) + table_html(cuts)

    def convergence(self) -> str:
        traces = self.chains("trace", self.parameters, _TRACES)
        return traces if self.fit.run.method == "em" else self.rhat() + traces
