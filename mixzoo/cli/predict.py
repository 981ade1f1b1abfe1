"""`mixzoo predict`."""

import shutil
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.loading import load
from mixzoo.cli.cohort import add_scheduler_flag, executor_at
from mixzoo.cli.file_by_file import Labelling, join_assignments, joined_abundance, label_files
from mixzoo.cli.like_fit import read_like_fit
from mixzoo.cli.output import beside_identifiers
from mixzoo.cli.sources import sample_names
from mixzoo.cli.study import Study, add_study_flags, one_sample
from mixzoo.results.abundance import estimated_abundance
from mixzoo.results.verdict import blank_cautions
from mixzoo.tables import write_csv
from mixzoo.tables.bounds import read_bounds
from mixzoo.tables.folder import check_targets, make_writable
from mixzoo.tables.names import listed


def add_predict_flags(predict: ArgumentParser) -> None:
    predict.add_argument("fit", type=Path, metavar="FIT", help="a fit.nc")
    predict.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="with the columns that were fitted; each is a sample",
    )
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: print the CSV")
    predict.add_argument("--abundance", type=Path, metavar="FILE", help="also write each sample's shares")
    predict.add_argument("--samples", metavar="COLUMN", help="each row's sample, in a single FILE")
    predict.add_argument("--cores", type=int, help="for several files (default: all)")
    add_scheduler_flag(predict)
    add_study_flags(predict)


def _predict_one(arguments: Namespace, study: Study, out: Path) -> pd.DataFrame | None:
    """The file is one sample only if its shares are asked for, or a design describes it."""
    answer, (path,), column = load(arguments.fit), arguments.files, arguments.samples
    contents, data = read_like_fit(path, answer, arguments, [*study.columns, column], sys.stderr)
    if column is not None and column not in contents.typed:
        raise ValueError(
            f"--samples names the column {column!r}, but the file has: {listed([*contents.typed], 40)}."
        )
    samples = one_sample(sample_names([path])[0], len(data)) if column is None else contents.names_in(column)
    view, by_row = view_of(answer), study.by_row(contents, samples, data.index)
    if column is not None or (arguments.abundance and arguments.batches not in contents.typed):
        by_row["samples"] = samples
    elif arguments.abundance:
        by_row["samples"] = by_row["batches"]
    rows = view.new_rows(data, read_bounds(contents.typed, data), **by_row)
    probabilities, shares = view.classify_samples(rows, afresh=arguments.abundance is not None)
    blank = rows.table.blank
    for caution in blank_cautions(blank, data.index):
        print(f"Warning: {caution}", file=sys.stderr)
    write_csv(
        beside_identifiers(contents, data, view.assignment_table(probabilities, blank, data.index)), out
    )
    return estimated_abundance(shares) if shares else None


def _predict_many(arguments: Namespace, study: Study, out: Path, parts: Path) -> pd.DataFrame:
    if arguments.samples is not None:
        raise ValueError("--samples is for a single file. Of several, each is a sample.")
    load(arguments.fit)  # so that a bad one is not blamed on a file
    files = dict(zip(sample_names(arguments.files), arguments.files, strict=True))
    task = Labelling(arguments.fit.absolute(), parts.absolute(), arguments, study)
    with executor_at(arguments.scheduler) as executor:
        summaries = label_files(task, files, executor, lambda **_: None)
    for note in dict.fromkeys(note for summary in summaries for note in summary["notes"]):
        own = [sample for sample, summary in zip(files, summaries, strict=True) if note in summary["notes"]]
        print(note if len(own) == len(files) else f"{listed(own, 3)}: {note}", file=sys.stderr)
    join_assignments(parts, len(files), out)
    return joined_abundance(summaries)


def run_predict(arguments: Namespace) -> int:
    targets = [path for path in (arguments.out, arguments.abundance) if path]
    if len({path.resolve() for path in targets}) < len(targets):
        raise ValueError("--out and --abundance name the same file. Give each its own.")
    sources = filter(Path.exists, [*arguments.files, arguments.fit, *filter(None, [arguments.design])])
    check_targets(targets, [*sources], arguments.force)
    study = Study.read(arguments, arguments.files)
    for path in targets:
        make_writable(path.parent)
    # Beside a result, where there is room for it and a cluster's workers can see it.
    beside = next((path.parent for path in targets if path.is_file() or not path.exists()), None)
    with tempfile.TemporaryDirectory(prefix=".mixzoo_", dir=beside) as folder:
        out = arguments.out or Path(folder, "assignments.csv")
        if len(arguments.files) > 1:
            abundance: pd.DataFrame | None = _predict_many(arguments, study, out, Path(folder))
        else:
            abundance = _predict_one(arguments, study, out)
        if arguments.abundance and abundance is not None:
            write_csv(abundance, arguments.abundance)
        if not arguments.out:
            with open(out, encoding="utf-8-sig") as text:
                shutil.copyfileobj(text, sys.stdout)
    if targets:
        print(f"Wrote {' and '.join(map(str, targets))}", file=sys.stdout if arguments.out else sys.stderr)
    return 0
