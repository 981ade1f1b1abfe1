"""`mixzoo predict`."""

import shutil
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.answers.loading import load
from mixzoo.cli.inputs import read_file
from mixzoo.cli.output import beside_identifiers
from mixzoo.cytometry.as_fitted import read_as_fitted
from mixzoo.models.table import Table
from mixzoo.results.grouping import Grouping
from mixzoo.results.verdict import blank_cautions
from mixzoo.tables import choose_columns, write_csv
from mixzoo.tables.bounds import read_bounds, without_bound_signs
from mixzoo.tables.contents import Contents
from mixzoo.tables.folder import check_targets, make_writable
from mixzoo.tables.names import listed


def add_predict_flags(predict: ArgumentParser) -> None:
    predict.add_argument("fit", type=Path, metavar="FIT", help="a fit.nc")
    predict.add_argument("file", type=Path, metavar="FILE", help="with the columns that were fitted")
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: print the CSV")


def _named_as_fitted(contents: Contents, fitted: Table) -> Contents:
    matches = fitted.find_columns(contents.typed.columns)
    renamed = {own: name for name, own in matches.items() if own != name}
    if renamed:
        print(
            f"Note: Read {listed([*renamed], 6)} as the fit's {listed([*renamed.values()], 6)}.",
            file=sys.stderr,
        )
    return Contents(*(table.rename(columns=renamed) for table in contents))


def run_predict(arguments: Namespace) -> int:
    answer = load(arguments.fit)
    view: Grouping = view_of(answer)
    fitted, attributes = view.spec.table, (answer if isinstance(answer, Fit) else answer.fit).idata.attrs
    events = read_as_fitted(arguments.file, attributes, fitted)
    for note in () if events is None else events.attrs["notes"]:
        print(f"Note: {note}", file=sys.stderr)
    contents = (
        read_file(arguments.file, arguments, sys.stderr) if events is None else Contents(events, events)
    )
    contents = _named_as_fitted(contents, fitted)
    table = contents.typed
    by_name = fitted.named or set(fitted.columns) <= set(table.columns)
    data, _ = choose_columns(
        without_bound_signs(table, fitted.columns), list(fitted.columns) if by_name else None
    )
    if arguments.out:
        check_targets([arguments.out], [arguments.file, arguments.fit], arguments.force)
        make_writable(arguments.out.parent)
    probabilities, blank = view.classify(data, read_bounds(table, data))
    for caution in blank_cautions(blank, data.index):
        print(f"Warning: {caution}", file=sys.stderr)
    result = beside_identifiers(contents, data, view.assignment_table(probabilities, blank, data.index))
    if arguments.out:
        write_csv(result, arguments.out)
        print(f"Wrote {arguments.out}")
        return 0
    with tempfile.TemporaryDirectory() as folder:
        write_csv(result, Path(folder, "assignments.csv"))
        with open(Path(folder, "assignments.csv"), encoding="utf-8-sig") as text:
            shutil.copyfileobj(text, sys.stdout)
    return 0
