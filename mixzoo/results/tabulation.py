"""A fit's results as tables and text."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import pandas as pd

from mixzoo.results.verdict import title

if TYPE_CHECKING:
    from mixzoo.results.fit import Fit

_PRINTED_COLUMNS = 8


def likeliest(probabilities: np.ndarray, k: int, blank: np.ndarray) -> np.ndarray:
    """Each row's label; noise and blank rows are -1."""
    labels = probabilities.argmax(axis=1)
    return np.where((labels == k) | blank, -1, labels)


def assignment_table(fit: Fit, probabilities: np.ndarray, blank: np.ndarray, index: pd.Index) -> pd.DataFrame:
    labels = likeliest(probabilities, fit.k, blank)
    columns: dict[str, Any] = {
        "cluster": pd.arrays.IntegerArray(labels, blank.copy()) if blank.any() else labels
    }
    if fit.classes:
        columns["class"] = pd.Series([*fit.classes, None], dtype=object).to_numpy()[labels]
    columns["uncertainty"] = np.maximum(1 - probabilities.max(axis=1), 0)
    for name, column in zip([*range(fit.k), "noise"], probabilities.T, strict=False):
        columns[f"probability_{name}"] = column
    return pd.DataFrame(columns, index)


def cluster_table(fit: Fit) -> pd.DataFrame:
    """Each cluster's size, posterior mean weight, and the medians of its rows."""
    spec, draws = fit._spec, fit._draws
    labels, x = fit.labels[~spec.blank], spec.table.values[~spec.blank]
    clusters, weights = list(range(fit.k)), list(draws["weights"].values.mean(axis=(0, 1)))
    if spec.noise:
        clusters, weights = [*clusters, -1], [*weights, draws["noise_weight"].values.mean()]
    facts: dict[str, Any] = {}
    if fit.classes:
        facts["class"] = ["" if name is None else str(name) for name in fit.classes] + [""] * spec.noise
    facts |= {"rows": [np.count_nonzero(labels == j) for j in clusters], "weight": weights}
    medians = pd.DataFrame(x, columns=spec.table.columns).groupby(labels).median()
    table = pd.DataFrame(facts, clusters).join(medians.add_prefix("median "))
    return table.rename(index={-1: "noise"}).rename_axis("cluster")


def parameter_table(fit: Fit, options: dict[str, Any]) -> pd.DataFrame:
    options = {"var_names": fit._variables} | options
    if fit.method == "em":
        for name in options.keys() - {"var_names", "round_to"}:
            raise TypeError(f"A point estimate's summary takes var_names and round_to, not {name!r}.")
        chosen = az.extract(fit.idata, var_names=options["var_names"], combined=False, keep_dataset=True)
        table = az.dataset_to_dataframe(chosen).iloc[0].to_frame("estimate")
        return table.round(options["round_to"]) if isinstance(options.get("round_to"), int) else table
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a fixed value has no R-hat
        return az.summary(fit.idata, **{"round_to": "none"} | options)


def summary_text(fit: Fit) -> str:
    cautions = [f"Warning: {text}" for text in fit.warnings if text != fit._verdict]
    table = cluster_table(fit).to_string(float_format="{:.4g}".format, na_rep="", max_cols=_PRINTED_COLUMNS)
    notes = "\n".join(f"Note: {text}" for text in (*fit._spec.notes, *fit._run.edits))
    return "\n\n".join(filter(None, ["\n".join([title(fit._spec), fit._verdict, *cautions]), table, notes]))
