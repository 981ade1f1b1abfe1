"""A table with the options that go by row, to fit or to predict."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mixzoo.models.counts import Counts
from mixzoo.models.parts.assembly import ROW_OPTIONS
from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.categories import Categories
from mixzoo.models.parts.gating import WeightCovariates
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.row_data import Alignment, RowData
from mixzoo.models.spec import Spec
from mixzoo.models.table import Table, as_table


class ReadRows(NamedTuple):
    table: Table
    by_row: RowData
    cautions: list[str]


def row_option_names() -> list[str]:
    return [kind.name for kind in ROW_OPTIONS if kind.given_by_row]


def _with_batches_as_samples(by_row: RowData) -> RowData:
    """Unless there are samples. Without weights of its own, a batch that lacks a group would seem shifted."""
    if (batches := by_row.get(Batches)) is None or by_row.get(Samples):
        return by_row
    return RowData(*by_row, Samples(batches.codes, batches.names))


def _refuse_rival_weights(by_row: RowData) -> None:
    if by_row.get(WeightCovariates) and (rival := by_row.get(Samples) or by_row.get(Batches)):
        raise ValueError(
            f"weights_on does not work with {rival.name}, which gives each sample its own weights. Leave one out; "
            "compare() relates samples' shares to their covariates."
        )


def batches_are_samples(spec: Spec) -> bool:
    batches, samples = spec.by_row.get(Batches), spec.samples
    return bool(
        batches and samples and batches.names == samples.names and (batches.codes == samples.codes).all()
    )


def read_rows(table: Table, options: Mapping[str, Any], is_new: bool = False) -> ReadRows:
    """All is repeated by any counts."""
    rows, read = Alignment(table, list(table.cautions), is_new=is_new), []
    for kind in ROW_OPTIONS:
        if options.get(kind.name) is not None:
            read.append(kind.read(options[kind.name], rows))
            rows.table = read[-1].applied_to(rows.table)
    table, by_row = rows.table, RowData(*read, None if table.codes is None else Categories(table.codes))
    if not is_new:
        _refuse_rival_weights(by_row)
        by_row = _with_batches_as_samples(by_row)
    if counts := by_row.get(Counts):
        table, by_row = table.take(counts.rows), by_row.take(counts.rows)
    return ReadRows(table, by_row, rows.cautions)


def read_new_rows(spec: Spec, x: Any, options: Mapping[str, Any]) -> ReadRows:
    """With their columns matched to the fitted ones."""
    taken = [
        kind.name
        for kind, part in ROW_OPTIONS.items()
        if kind.for_new_rows and (part is None or kind.may_be_left_out or spec.by_row.get(kind))
    ]
    for name in {name for name, given in options.items() if given is not None} - set(taken):
        raise TypeError(f"New rows of this fit take no {name!r}, but only: {', '.join(taken)}.")
    for option in spec.by_row:
        if (
            option.for_new_rows
            and not option.may_be_left_out
            and ROW_OPTIONS[type(option)]
            and options.get(option.name) is None
        ):
            raise ValueError(f"The fit was made with {option.name}=, so new rows need it too.")
    rows = read_rows(as_table(x, like=spec.table), options, is_new=True)
    by_row = _with_batches_as_samples(rows.by_row) if batches_are_samples(spec) else rows.by_row
    matched = (own.matched_to(fitted) if (fitted := spec.by_row.get(type(own))) else own for own in by_row)
    return rows._replace(by_row=RowData(*matched))
