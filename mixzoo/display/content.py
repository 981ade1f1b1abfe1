"""The panes of HTML that the dashboard and the report both show."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import pandas as pd

from mixzoo.display.canvas import cluster_names
from mixzoo.display.chains import (
    name_the_worst,
    parameter_entries,
    plot_chains,
    plot_rhat,
    shortfalls,
    why_no_chains,
)
from mixzoo.display.framing import telling_columns
from mixzoo.display.markup import figure_html, note_html, table_html, verdict_html
from mixzoo.display.plots import KINDS, Kinds, plot_kind
from mixzoo.display.predictive import draw_check
from mixzoo.display.wording import for_the_shell, is_from_shell
from mixzoo.models.description import prior_table
from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.gating import WeightCovariates
from mixzoo.models.parts.slopes import Adjustments, Regressors
from mixzoo.results.categories import category_shares
from mixzoo.results.criteria import needs_draws
from mixzoo.results.grouping import Grouping
from mixzoo.results.other_columns import read_other_columns
from mixzoo.results.view import FitView

CHAIN_TABS = {"Trace": "trace", "Rank": "rank", "ESS": "ess"}
_DIAGNOSED_COLUMNS, _MOST_ESTIMATES = 5, 500
_WIDE_REPLICATES = 100


class Tab(NamedTuple):
    """Of the report and the dashboard alike. A pane is drawn only when it is wanted."""

    panes: dict[str, Callable[..., str]]  # by choice in the menu
    menu: str = ""
    by_column: bool = False  # whether a pane also takes the places of the columns to show

    @classmethod
    def of(cls, pane: Callable[..., str], by_column: bool = False) -> "Tab":
        return cls({"": pane}, "", by_column)


class Content[View: Grouping]:
    """A pane that does not apply to this fit says why."""

    kinds: Kinds

    def __init__(
        self, fit: View, comparison: pd.DataFrame | None = None, values: Any = None, entries_shown: int = 2
    ) -> None:
        """A report draws every choice in advance, so it shows few entries of each parameter."""
        self.fit, self._comparison, self._entries_shown = fit, comparison, entries_shown
        self.values = read_other_columns(fit.spec, values)
        self._entries: dict[tuple[str, tuple[int, ...]], pd.DataFrame] = {}

    def tabs(self) -> dict[str, Tab]:
        """The interactive view goes at the top of the first, "Clusters"."""
        raise NotImplementedError

    def _optional_tabs(self) -> dict[str, Tab]:
        by_row, panes = self.fit.spec.by_row, dict[str, Callable[[], str]]()
        if self._comparison is not None:
            panes["Comparison"] = partial(self.comparison, self._comparison)
        if by_row.get(Batches):
            panes["Batches"] = partial(self.plot, "batches")
        if by_row.get(Adjustments) or by_row.get(Regressors):
            panes["Covariates"] = partial(self.plot, "covariates")
        if by_row.get(WeightCovariates):
            panes["Weights"] = partial(self.plot, "weights")
        if self.fit.spec.table.categorical:
            panes["Categories"] = self.categories
        return {name: Tab.of(pane) for name, pane in panes.items()}

    def comparison(self, table: pd.DataFrame) -> str:
        picture = self.plot("comparison", comparison=table)
        reading = note_html(" ".join([*table.attrs["notes"], "Lower and upper bound a 90% interval."]))
        return picture + reading + table_html(table.round(3).set_index("cluster").rename(columns=spaced))

    @cached_property
    def usual_columns(self) -> tuple[int, ...]:
        """Those of the verdict's worst quantities, and those that best separate the clusters."""
        fit, names = self.fit, self.fit.spec.table.columns
        worst = (
            set()
            if fit.run.method == "em"
            else {*fit.diagnostics.least_agreed.coordinates, *fit.diagnostics.slowest.coordinates}
        )
        return tuple(sorted({*telling_columns(fit, _DIAGNOSED_COLUMNS), *map(names.index, worst & {*names})}))

    def column_names(self, columns: Sequence[int]) -> list[str] | None:
        return [self.fit.spec.table.columns[place] for place in columns] or None

    def _reason(self, text: str) -> str:
        return note_html(for_the_shell(text) if is_from_shell(self.fit) else text)

    def entries(self, parameter: str, columns: tuple[int, ...]) -> pd.DataFrame:
        if (parameter, columns) not in self._entries:
            self._entries[parameter, columns] = parameter_entries(self.fit, parameter, list(columns))
        return self._entries[parameter, columns]

    @property
    def parameters(self) -> list[str]:
        """Those with something to diagnose: a fixed one has not, nor has the weight of a lone component."""
        return [name for name in self.fit.variables if len(self.entries(name, self.usual_columns))]

    def worst_first(self, names: list[str]) -> list[str]:
        return sorted(names, key=lambda name: -shortfalls(self.entries(name, self.usual_columns)).max())

    @property
    def upper_priors(self) -> list[str]:
        """Those that were sampled. They describe no cluster, so the verdict does not cover them."""
        fit = self.fit
        names = [name for level in fit.spec.upper_levels.values() for name in level if name in fit.draws]
        return [
            name
            for name in names
            if name not in fit.variables and len(self.entries(name, self.usual_columns))
        ]

    def _scope(self, columns: tuple[int, ...]) -> str:
        names = self.fit.spec.table.columns
        if len(columns) == len(names):
            return ""
        shown = ", ".join(names[place] for place in columns)
        return note_html(f"For the columns {shown}. The verdict covers all {len(names)}.")

    def plot(self, kind: str, **options: Any) -> str:
        return figure_html(plot_kind(self.kinds, self.fit, kind, **options))

    def categories(self) -> str:
        shares = category_shares(self.fit).T.round(3).rename(columns=cluster_names(self.fit))
        cut = f"The first {_MOST_ESTIMATES} of {len(shares):,} categories." * (len(shares) > _MOST_ESTIMATES)
        reading = note_html(f"Each category's share of a cluster's cells that are not blank. {cut}")
        return self.plot("categories") + reading + table_html(shares.head(_MOST_ESTIMATES))

    def chains(self, view: str, parameters: list[str], most: int, columns: tuple[int, ...] = ()) -> str:
        if reason := why_no_chains(self.fit, view):
            return self._reason(reason)
        columns = columns or self.usual_columns
        entries = [found for name in parameters if len(found := self.entries(name, columns))]
        if not entries:
            return note_html("Nothing varies between the draws, so there is nothing to diagnose.")
        by_column = any("feature" in self.fit.draws[name].dims for name in parameters)
        return figure_html(plot_chains(pd.concat(entries), view, most)) + self._scope(columns) * by_column

    def rhat(self, columns: tuple[int, ...] = ()) -> str:
        if why_no_chains(self.fit, "rhat") or not self.parameters:
            return self.chains("rhat", [], 0)
        columns, upper = columns or self.usual_columns, self.upper_priors
        entries = {name: self.entries(name, columns) for name in [*self.worst_first(self.parameters), *upper]}
        reading = name_the_worst(pd.concat([entries[name] for name in self.parameters]))
        reading += f" The verdict leaves out the upper priors: {', '.join(upper)}." * bool(upper)
        return (
            note_html(reading)
            + figure_html(plot_rhat(entries, cluster_names(self.fit)))
            + self._scope(columns)
        )


def spaced(heading: str) -> str:
    return heading.replace("_", " ")


class FitContent(Content[FitView]):
    kinds = KINDS

    def tabs(self) -> dict[str, Tab]:
        plots: dict[str, Callable[..., str]] = (
            {
                "Regions": lambda columns=(): self.plot("clusters", columns=self.column_names(columns)),
                "Density": lambda columns=(): self.plot("density", columns=self.column_names(columns)),
            }
            if self.fit.spec.d
            else {}
        )
        plots |= {
            "Uncertainty": lambda *_: self.plot("uncertainty"),
            "Similarity": lambda *_: self.similarity(),
        }
        tabs = {"Clusters": Tab(plots, "Plot", True)} | self._optional_tabs()
        if self.fit.declared.k_range:
            tabs["How many"] = Tab.of(partial(self.plot, "k"))
        for title, view in CHAIN_TABS.items():
            names = [] if why_no_chains(self.fit, view) else self.worst_first(self.parameters)
            names += self.upper_priors if names and view == "trace" else []
            panes: dict[str, Callable[..., str]] = {
                name: partial(self.chains, view, [name], self._entries_shown) for name in names
            }
            tabs[title] = (
                Tab(panes, "Parameter", True) if panes else Tab.of(partial(self.chains, view, [], 0))
            )
        return tabs | {
            "R-hat": Tab.of(self.rhat, True),
            "Estimates": Tab.of(self.estimates, True),
            "Checks": Tab.of(self.checks),
            "Priors": Tab.of(self.priors),
        }

    def similarity(self) -> str:
        if self.fit.method == "em":
            return self._reason(str(needs_draws("The similarity matrix")))
        return self.plot("similarity")

    def estimates(self, columns: tuple[int, ...] = ()) -> str:
        columns = columns or self.usual_columns
        if not self.fit.spec.d:
            return self._parameters(columns)
        return self._moments(columns) + note_html("The parameters:") + self._parameters(columns)

    def _moments(self, columns: tuple[int, ...]) -> str:
        table, names = self.fit.moments(), [self.fit.spec.table.columns[place] for place in columns]
        table = table[table["column"].isin(names) & table["component"].isin(self.fit.occupied)]
        table = table.drop(columns=table.filter(like="_").columns if self.fit.method == "em" else [])
        reading = "Each component's mean and sd in the data's units."
        reading += " Lower and upper bound a 90% interval." * (self.fit.method != "em")
        return note_html(reading) + table_html(table.set_index("component").rename(columns=spaced))

    def _parameters(self, columns: tuple[int, ...]) -> str:
        if self.fit.method == "em" or not self.parameters:
            table = self.fit.summary().rename_axis("parameter")
            cut = f"The first {_MOST_ESTIMATES} of {len(table):,}."
            return table_html(table.head(_MOST_ESTIMATES)) + note_html(cut) * (len(table) > _MOST_ESTIMATES)
        table = pd.concat([self.entries(name, columns) for name in self.parameters])
        table = table.drop(columns=["component", "draws"]).round({"ESS": 0})
        return table_html(table) + self._scope(columns)

    def checks(self) -> str:
        if self.fit.method == "em":
            return self._reason(str(needs_draws("A posterior predictive check")))
        if not self.fit.spec.d:
            return note_html("The checks are of measurements, and every column here is categorical.")
        check = self.fit.check(_WIDE_REPLICATES) if self.fit.spec.wide else self.fit.check()
        table = check.table.sort_values("flagged", ascending=False, kind="stable")
        reading = (
            "A p-value is the share of simulated data sets that exceed the data. Among so many statistics, "
        )
        reading += "some lie near 0 or 1 by chance. Only a flag, which allows for that, shows misfit."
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
        return table_html(table) + note_html(reading) * (not is_from_shell(self.fit))
