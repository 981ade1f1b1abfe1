"""A fit's results as tables and text."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.cgroups import usable_cores
from mixzoo.models.on_demand import OnDemand
from mixzoo.models.principal import WIDE
from mixzoo.models.warning_filters import ignoring
from mixzoo.results.grouping import Grouping
from mixzoo.results.large_summary import large_summary

az = OnDemand("arviz")
_MANY_ENTRIES, _FEWEST_DRAWS = 1000, 8
_PRINTED_COLUMNS, _TELLING = 10, 6


def component_table(fit: Grouping, draws: xr.Dataset) -> pd.DataFrame:
    """Each component's size, posterior mean weight, and the medians of its rows."""
    spec = fit.spec
    labels, x = fit.labels[~spec.blank], (fit.shown if spec.periods else fit.corrected)[~spec.blank]
    clusters, weights = list(range(fit.k)), list(draws["weights"].values.mean(axis=(0, 1)))
    if spec.noise:
        clusters, weights = [*clusters, -1], [*weights, draws["noise_weight"].values.mean()]
    facts: dict[str, Any] = {}
    if fit.classes:
        facts["class"] = ["" if name is None else str(name) for name in fit.classes] + [""] * spec.noise
    facts |= {"rows": [np.count_nonzero(labels == j) for j in clusters], "weight": weights}
    shown = fit.ranked_columns[:_TELLING] if spec.d > WIDE else np.arange(spec.d)
    medians = pd.DataFrame(x[:, shown], columns=np.array(spec.table.columns)[shown]).groupby(labels).median()
    if spec.periods:
        medians[:] = spec.periods.as_written(medians.to_numpy())
    table = pd.DataFrame(facts, clusters).join(medians.add_prefix("median "))
    return table.rename(index={-1: "noise"}).rename_axis("cluster")


def _is_large(variable: xr.DataArray) -> bool:
    return variable.dims[:2] == ("chain", "draw") and math.prod(variable.shape[2:]) >= _MANY_ENTRIES


def _variable_summary(idata: xr.DataTree, variable: xr.DataArray) -> pd.DataFrame:
    if _is_large(variable):
        return large_summary(variable, az.rcParams["stats.ci_prob"], usable_cores())
    return az.summary(idata, var_names=[variable.name], round_to="none")


def parameter_table(idata: xr.DataTree, method: str, options: dict[str, Any]) -> pd.DataFrame:
    if method == "em":
        for name in options.keys() - {"var_names", "round_to"}:
            raise TypeError(f"A point estimate's summary takes var_names and round_to, not {name!r}.")
        chosen = az.extract(idata, var_names=options["var_names"], combined=False, keep_dataset=True)
        table = az.dataset_to_dataframe(chosen).iloc[0].to_frame("estimate")
        return table.round(options["round_to"]) if isinstance(options.get("round_to"), int) else table
    with ignoring(RuntimeWarning):  # a fixed value has no R-hat
        if options.keys() == {"var_names"} and az.rcParams["stats.ci_kind"] == "eti":
            chosen = az.extract(idata, var_names=options["var_names"], combined=False, keep_dataset=True)
            if chosen.sizes["draw"] >= _FEWEST_DRAWS and any(map(_is_large, chosen.values())):
                return pd.concat([_variable_summary(idata, variable) for variable in chosen.values()])
        return az.summary(idata, **{"round_to": "none"} | options)


def summary_text(fit: Grouping) -> str:
    cautions = [f"Warning: {text}" for text in fit.warnings if text != fit.verdict]
    table = fit.table.to_string(float_format="{:.4g}".format, na_rep="", max_cols=_PRINTED_COLUMNS)
    notes = "\n".join(f"Note: {text}" for text in fit.notes)
    return "\n\n".join(filter(None, ["\n".join([fit.title, fit.verdict, *cautions]), table, notes]))
