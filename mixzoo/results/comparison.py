"""`compare`: how each cluster's share, or its mean of other columns, changes with the samples' conditions."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.row_data import Alignment
from mixzoo.models.spec import Spec
from mixzoo.results.differences import Differences, find_differences, findings
from mixzoo.results.grouping import Grouping
from mixzoo.results.study_design import StudyDesign, read_design
from mixzoo.results.verdict import issue_warnings

_PRIOR_COUNT = 0.5  # rows added to each cluster of a sample of average size, so that 0 has a logarithm
_RELATIVE = (
    "effect is the log2 fold change relative to the clusters that do not change, which assumes that most do not. "
    "share_change is that of the share itself."
)
_TWO_CLUSTERS = (
    "With two clusters, a rise in one cannot be told from a fall in the other, so effect is the log2 fold "
    "change of their ratio."
)


class ColumnSums(NamedTuple):
    """Each (samples, clusters, columns): over the rows that have a value, weighted by their memberships."""

    rows: np.ndarray
    means: np.ndarray
    squares: np.ndarray  # about the mean


def column_sums(probabilities: np.ndarray, values: np.ndarray) -> ColumnSums:
    """Of one sample, without that axis."""
    seen = ~np.isnan(values)
    centre = np.where(seen, values, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    cells, rows = np.where(seen, values - centre, 0), probabilities.T @ seen
    means = probabilities.T @ cells / np.maximum(rows, 1e-300)
    return ColumnSums(rows, means + centre, np.maximum(probabilities.T @ cells**2 - rows * means**2, 0))


def stacked(sums: Sequence[ColumnSums]) -> ColumnSums:
    return ColumnSums(*map(np.array, zip(*sums, strict=True)))


def check_fdr(fdr: Any) -> float:
    if isinstance(fdr, bool) or not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise ValueError(f"fdr must be a probability between 0 and 1, such as 0.1; got {fdr!r}.")
    return float(fdr)


def _table(
    keys: dict[str, Any], design: StudyDesign, found: Differences, fdr: float, **more: np.ndarray
) -> pd.DataFrame:
    """By contrast, then in the order of the keys."""
    *estimates, probability = (each.T.ravel() for each in found)
    table = pd.DataFrame({name: np.tile(values, len(design.contrasts)) for name, values in keys.items()})
    return table.assign(
        contrast=np.repeat(design.contrasts, len(found.effect)),
        **dict(zip(("effect", "lower", "upper"), estimates, strict=True)),
        **{name: values.T.ravel() for name, values in more.items()},
        probability=probability,
        changed=findings(probability, fdr),
    )


def _share_changes(shares: np.ndarray, design: StudyDesign) -> np.ndarray:
    if design.is_numeric:
        return np.linalg.lstsq(design.compared, np.log2(shares))[0].T
    means = np.log2(pd.DataFrame(shares).groupby(design.conditions.cat.codes.to_numpy()).mean().to_numpy())
    return (means[1:] - means[0]).T


def compare_shares(
    counts: np.ndarray, variances: np.ndarray, design: StudyDesign, fdr: float
) -> pd.DataFrame:
    """From (samples, clusters) expected rows, and their posterior variances where doubtful labels make those large."""
    sizes, k = counts.sum(axis=1, keepdims=True), counts.shape[1]
    if k < 2:
        raise ValueError(
            "There is only one cluster, whose share cannot change. Compare its columns, with values=."
        )
    for name in design.conditions.index[sizes[:, 0] < 0.5]:
        raise ValueError(f"The sample {name!r} has no row in any cluster, and so no shares. Leave it out.")
    padded = counts + _PRIOR_COUNT * sizes / sizes.mean()
    shares = padded / padded.sum(axis=1, keepdims=True)
    rows = counts + _PRIOR_COUNT
    y, errors = np.log(shares).T, (np.maximum(rows, variances) / rows**2).T
    if k == 2:
        *ends, chance = find_differences(y[:1] - y[1], errors.sum(axis=0, keepdims=True), design, False)
        pairs = (np.vstack([ends[a], -ends[b]]) for a, b in ((0, 0), (1, 2), (2, 1)))
        found = Differences._make([*pairs, np.vstack([chance, chance])])
    else:
        found = find_differences(y, errors, design, True)
    found = Differences._make([*(np.array(found[:3]) / np.log(2)), found.probability])
    table = _table({"cluster": np.arange(k)}, design, found, fdr, share_change=_share_changes(shares, design))
    table.attrs = {
        "notes": [_TWO_CLUSTERS if k == 2 else _RELATIVE],
        "samples": {  # for the plot; plain lists, which pandas can compare
            "by": design.by,
            "levels": None if design.is_numeric else design.conditions.cat.categories.tolist(),
            "conditions": design.conditions.tolist(),
            "pairs": design.pairs,
            "shares": (counts / sizes).tolist(),
        },
    }
    return table


def compare_columns(
    sums: ColumnSums, columns: Sequence[Any], design: StudyDesign, fdr: float
) -> pd.DataFrame:
    """A sample counts for a cluster if it has a row of it. Each column is scaled by its spread within clusters."""
    rows, means, squares = sums
    samples, k, _ = rows.shape
    centres = (rows * means).sum(axis=0) / np.maximum(rows.sum(axis=0), 1e-300)
    scatter = (squares + rows * (means - centres) ** 2).sum(axis=(0, 1))
    scale = np.sqrt(scatter / np.maximum(rows.sum(axis=(0, 1)), 1e-300))
    scale = np.where(scale > 1e-12 * np.abs(centres).max(axis=0), scale, 1.0)
    within = (squares.sum(axis=0) / scale**2 + 1) / (rows.sum(axis=0) + 1)
    errors = np.where(rows >= 0.5, within / np.maximum(rows, 0.5), np.inf)
    y, errors = (each.reshape(samples, -1).T for each in ((means - centres) / scale, errors))
    *estimates, probability = find_differences(y, errors, design, False)
    found = Differences._make([*(np.array(estimates) * np.tile(scale, k)[:, None]), probability])
    keys = {"cluster": np.repeat(range(k), len(columns)), "column": np.array([*columns] * k, object)}
    table = _table(keys, design, found, fdr)
    table.attrs["notes"] = ["effect is the change of the cluster's mean, in the column's units."]
    if table["effect"].isna().any():
        table.attrs["notes"].append("A blank effect is of a cluster that too few samples have values for.")
    return table


def _samples_of(spec: Spec) -> Samples:
    if spec.samples is None:
        raise ValueError("compare needs each row's sample. Fit again with samples=.")
    return spec.samples


def batch_shares(samples: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """(samples, batches) from each row's codes."""
    counts = np.zeros((samples.max() + 1, batches.max() + 1))
    np.add.at(counts, (samples, batches), 1)
    return counts / counts.sum(axis=1, keepdims=True)


def _read_values(values: Any, spec: Spec) -> pd.DataFrame:
    rows = Alignment(spec.counts.table if spec.counts else spec.table)
    table = pd.DataFrame(rows(values, "values") if np.ndim(values) else []).infer_objects()
    if len(table) != len(rows.table.values) or table.empty:
        raise ValueError(f"values needs a table with a row for each of the {len(rows.table.values)} rows.")
    for name, column in table.items():
        if column.dtype.kind not in "biuf" or np.isinf(column.to_numpy(float, na_value=np.nan)).any():
            raise ValueError(
                f"The column {name!r} of values must hold finite numbers. Leave it out, or correct it."
            )
    issue_warnings(rows.cautions)
    return table.iloc[spec.counts.rows] if spec.counts else table


def compare_conditions(found: Grouping, design: StudyDesign, values: Any, fdr: float) -> pd.DataFrame:
    spec, samples = found.spec, _samples_of(found.spec)
    chances = found.probabilities[:, : found.k] * spec.row_weights[:, None]
    rows = np.split(samples.codes.argsort(stable=True), np.bincount(samples.codes).cumsum()[:-1])
    if values is not None:
        table = _read_values(values, spec)
        cells = table.to_numpy(float, na_value=np.nan)
        return compare_columns(
            stacked([column_sums(chances[own], cells[own]) for own in rows]), [*table], design, fdr
        )
    counts = np.array([chances[own].sum(axis=0) for own in rows])
    variances = found.sample_shares.var(axis=(0, 1)) * counts.sum(axis=1, keepdims=True) ** 2
    return compare_shares(counts, variances, design, fdr)


def design_for(spec: Spec, design: Any, by: Any, reference: Any, pair: Any, control_for: Any) -> StudyDesign:
    samples, batches = _samples_of(spec), spec.by_row.get(Batches)
    shares = batch_shares(samples.codes, batches.codes) if batches else None
    return read_design(design, samples.names, by, reference, pair, control_for, shares)
