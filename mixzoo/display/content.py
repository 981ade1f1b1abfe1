"""The panes of HTML that the dashboard and the report both show."""

from typing import Any

import pandas as pd

from mixzoo.display.canvas import cluster_names
from mixzoo.display.chains import parameter_entries, plot_chains, plot_rhat, why_no_chains
from mixzoo.display.framing import telling_columns
from mixzoo.display.markup import figure_html, note_html, table_html, verdict_html
from mixzoo.display.plots import KINDS, Kinds, plot_kind
from mixzoo.display.predictive import draw_check
from mixzoo.models.description import prior_table
from mixzoo.results.categories import category_shares
from mixzoo.results.criteria import needs_draws
from mixzoo.results.grouping import Grouping
from mixzoo.results.view import FitView

CHAIN_TABS = {"Trace": "trace", "Rank": "rank", "ESS": "ess"}
_DIAGNOSED_COLUMNS, _MOST_ESTIMATES = 5, 500
_WIDE_REPLICATES = 100


class Content[View: Grouping]:
    """A pane that does not apply to this fit says why."""

    kinds: Kinds

    def __init__(self, fit: View) -> None:
        self.fit = fit
        self.usual_columns = tuple(telling_columns(fit, _DIAGNOSED_COLUMNS))
        self._entries: dict[tuple[str, tuple[int, ...]], pd.DataFrame] = {}

    def entries(self, parameter: str, columns: tuple[int, ...]) -> pd.DataFrame:
        if (parameter, columns) not in self._entries:
            self._entries[parameter, columns] = parameter_entries(self.fit, parameter, list(columns))
        return self._entries[parameter, columns]

    @property
    def parameters(self) -> list[str]:
        """Those with something to diagnose: a fixed one has not, nor has the weight of a lone component."""
        return [name for name in self.fit.variables if len(self.entries(name, self.usual_columns))]

    def _scope(self, columns: tuple[int, ...]) -> str:
        names = self.fit.spec.table.columns
        if len(columns) == len(names):
            return ""
        shown = ", ".join(names[place] for place in columns)
        return note_html(
            f"For the columns {shown}. The verdict covers all {len(names)}, as does fit.summary()."
        )

    def plot(self, kind: str, **options: Any) -> str:
        return figure_html(plot_kind(self.kinds, self.fit, kind, **options))

    def scatter(self, view: str, columns: list[str] | None) -> str:
        return (
            self.plot("clusters", view=view, columns=columns) if self.fit.spec.d else self.plot("categories")
        )

    def categories(self) -> str:
        shares = category_shares(self.fit).T.round(3).add_prefix("cluster ")
        cut = f"The first {_MOST_ESTIMATES} of {len(shares):,} categories." * (len(shares) > _MOST_ESTIMATES)
        reading = note_html(f"Each category's share of a cluster's cells that are not blank. {cut}")
        return self.plot("categories") + reading + table_html(shares.head(_MOST_ESTIMATES))

    def chains(self, view: str, parameter: str | None, columns: tuple[int, ...], most: int) -> str:
        if reason := why_no_chains(self.fit, view):
            return note_html(reason)
        if parameter is None or self.entries(parameter, columns).empty:
            return note_html("Nothing varies between the draws, so there is nothing to diagnose.")
        scope = self._scope(columns) if "feature" in self.fit.draws[parameter].dims else ""
        return figure_html(plot_chains(self.entries(parameter, columns), view, most)) + scope

    def rhat(self, columns: tuple[int, ...]) -> str:
        if why_no_chains(self.fit, "rhat") or not self.parameters:
            return self.chains("rhat", None, columns, 0)
        entries = {name: self.entries(name, columns) for name in self.parameters}
        return figure_html(plot_rhat(entries, cluster_names(self.fit))) + self._scope(columns)


class FitContent(Content[FitView]):
    kinds = KINDS

    def similarity(self) -> str:
        if self.fit.method == "em":
            return note_html(str(needs_draws("The similarity matrix")))
        return self.plot("similarity")

    def estimates(self, columns: tuple[int, ...]) -> str:
        if not self.fit.spec.d:
            return self._parameters(columns)
        return self._moments(columns) + note_html("The parameters:") + self._parameters(columns)

    def _moments(self, columns: tuple[int, ...]) -> str:
        table, names = self.fit.moments(), [self.fit.spec.table.columns[place] for place in columns]
        table = table[table["column"].isin(names) & table["component"].isin(self.fit.occupied)]
        table = table.drop(columns=table.filter(like="_").columns if self.fit.method == "em" else [])
        reading = (
            "Each component's mean and sd in the data's units, as fit.moments() gives them for every column."
        )
        reading += " Lower and upper bound a 90% interval." * (self.fit.method != "em")
        return note_html(reading) + table_html(
            table.set_index("component").rename(columns=lambda name: name.replace("_", " "))
        )

    def _parameters(self, columns: tuple[int, ...]) -> str:
        if self.fit.method == "em" or not self.parameters:
            table = self.fit.summary().rename_axis("parameter")
            cut = f"The first {_MOST_ESTIMATES} of {len(table):,}; fit.summary() has them all."
            return table_html(table.head(_MOST_ESTIMATES)) + note_html(cut) * (len(table) > _MOST_ESTIMATES)
        table = pd.concat([self.entries(name, columns) for name in self.parameters])
        table = table.drop(columns=["component", "draws"]).round({"ESS": 0})
        return table_html(table) + self._scope(columns)

    def checks(self) -> str:
        if self.fit.method == "em":
            return note_html(str(needs_draws("A posterior predictive check")))
        if not self.fit.spec.d:
            return note_html("The checks are of measurements, and every column here is categorical.")
        check = self.fit.check(_WIDE_REPLICATES) if self.fit.spec.wide else self.fit.check()
        table = check.table.sort_values("flagged", ascending=False, kind="stable")
        reading = "A p-value near 0 or 1 shows misfit. The flags allow for the number of statistics."
        verdict = verdict_html(check.verdict, check.passed)
        reading += f" These are the first {_MOST_ESTIMATES} of {len(table):,}." * (
            len(table) > _MOST_ESTIMATES
        )
        return (
            verdict
            + figure_html(draw_check(check))
            + note_html(reading)
            + table_html(table.head(_MOST_ESTIMATES))
        )

    def priors(self) -> str:
        table = prior_table(self.fit.spec, self.fit.run.held)
        if self.fit.method == "em":
            reading = (
                "EM samples nothing. It honours fixed values, and finds the mode under a prior that you gave."
            )
            return table_html(table[["prior"]]) + note_html(reading)
        reading = "mixzoo.sensitivity refits under other priors, to show whether these decide the answer."
        return table_html(table) + note_html(reading)
