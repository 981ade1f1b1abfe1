"""A table of samples, as the terms of a regression: those to allow for, and those to compare."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.row_groups import level_name
from mixzoo.tables.names import listed

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class StudyDesign:
    by: str
    conditions: pd.Series  # by sample: a category with the reference first, or a number
    pairs: list[str] | None
    contrasts: list[str]
    compared: np.ndarray  # (samples, contrasts)
    allowed_for: np.ndarray  # (samples, any) orthonormal; it spans the constant

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.conditions.dtype, pd.CategoricalDtype)


def rows_of_samples(design: Any, samples: Sequence[Any]) -> pd.DataFrame:
    """In the order of the samples. Rows for other samples are passed over."""
    if not isinstance(design, pd.DataFrame):
        raise TypeError(
            f"design must be a DataFrame with a row for each sample; got {type(design).__name__}."
        )
    names = pd.Index([level_name(name) for name in design.get("sample", design.index)])
    wanted = [level_name(name) for name in samples]
    if repeated := [name for name in names[names.duplicated()].unique() if name in wanted]:
        raise ValueError(
            f"The design has more than one row for the sample {listed(repeated)}. Give each one row."
        )
    if absent := [name for name in wanted if name not in names]:
        place = "column 'sample'" if "sample" in design else "index, since it has no column 'sample'"
        raise ValueError(f"The design lacks the sample {listed(absent)}. Name every sample in its {place}.")
    return design.set_axis(names).loc[wanted]


def design_column(rows: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if not isinstance(name, Hashable) or list(rows.columns).count(name) != 1:
        raise ValueError(
            f"{role} must name one column of the design, of {listed([*map(str, rows)], 20)}; got {name!r}."
        )
    column = rows[name].infer_objects()
    if (blank := column.isna() | column.isin([np.inf, -np.inf])).any():
        raise ValueError(
            f"The design has no {name!r} for the sample {listed([*rows.index[blank]])}. Fill it in."
        )
    return column


def _indicators(column: pd.Series) -> np.ndarray:
    codes, levels = pd.factorize(column)
    return np.eye(len(levels))[codes]


def _conditions(column: pd.Series, order: pd.Series, reference: Any) -> pd.Series:
    """`order` is the whole design's column, whose first level is the default reference."""
    if column.nunique() < 2:
        raise ValueError(f"Every sample has the same {column.name!r}, so there is nothing to compare.")
    has_lone_arm = column.nunique() == 2 and column.value_counts().min() == 1
    if column.dtype.kind in "iuf" and reference is None and not has_lone_arm:
        return column.astype(float)
    named = column.astype(object).map(level_name)
    found = pd.factorize(order, sort=isinstance(order.dtype, pd.CategoricalDtype))[1].tolist()
    levels = [level for level in dict.fromkeys(map(level_name, found)) if level in set(named)]
    first = levels[0] if reference is None else level_name(reference)
    if first not in levels:
        raise ValueError(
            f"reference must be a level of {column.name!r}: {listed(levels, 20)}; got {reference!r}."
        )
    for level in (level for level, count in named.value_counts().items() if count < 2):
        raise ValueError(
            f"The level {level!r} of {column.name!r} has only one sample. The sample is the unit of a comparison, "
            "so each level needs at least two."
        )
    return named.astype(pd.CategoricalDtype([first, *(level for level in levels if level != first)]))


def _span(terms: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return left[:, sizes > _TOLERANCE * sizes[0]]


def _standard(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), np.finfo(float).tiny)


def read_design(
    design: Any,
    samples: Sequence[Any],
    by: Any,
    reference: Any = None,
    pair: Any = None,
    control_for: Any = None,
    batches: np.ndarray | None = None,
) -> StudyDesign:
    """`batches` has each sample's share of rows in each. Batches of one sample each are part of its own variation."""
    rows, others = rows_of_samples(design, samples), dict[str, np.ndarray]()
    conditions = _conditions(design_column(rows, by, "by"), design[by], reference)
    if isinstance(conditions.dtype, pd.CategoricalDtype):
        first, *levels = conditions.cat.categories
        contrasts = [f"{level} vs {first}" for level in levels]
        compared = np.eye(len(levels) + 1)[conditions.cat.codes, 1:]
    else:
        contrasts, compared = [f"per unit of {by}"], (conditions - conditions.mean()).to_numpy()[:, None]
    if batches is not None and ((batches > 0).sum(axis=0) > 1).any():
        others["the batches"] = batches
    pairs = None if pair is None else design_column(rows, pair, "pair")
    if pairs is not None:
        others[f"pair={pair!r}"] = _indicators(pairs)
    for name in (
        [] if control_for is None else control_for if isinstance(control_for, list | tuple) else [control_for]
    ):
        column = design_column(rows, name, "control_for")
        is_number = column.dtype.kind in "iuf"
        others[f"control_for={name!r}"] = (
            _standard(column.to_numpy(float)[:, None]) if is_number else _indicators(column)
        )
    allowed_for = _span(np.ones((len(rows), 1)))
    for what, terms in others.items():
        allowed_for = _span(np.hstack([allowed_for, terms]))
        if _span(np.hstack([allowed_for, _standard(compared)])).shape[1] < allowed_for.shape[1] + len(
            contrasts
        ):
            raise ValueError(
                f"{by!r} is wholly confounded with {what}, so a change cannot be put down to either. A comparison "
                f"needs samples that differ in {by!r} and agree in the other."
            )
    if allowed_for.shape[1] + len(contrasts) >= len(rows):
        raise ValueError(
            f"{len(rows)} samples are too few to compare {by!r} and allow for {', '.join(others) or 'their mean'}: "
            "none is left to show how samples vary. Add samples, or allow for less."
        )
    paired = None if pairs is None else [*map(level_name, pairs)]
    return StudyDesign(str(by), conditions, paired, contrasts, compared, allowed_for)
