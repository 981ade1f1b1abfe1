"""`mixzoo fit`."""

import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.cli.inputs import labels_in, measurements, read_file
from mixzoo.cli.means import add_means_flags, means_options
from mixzoo.cli.model_flags import FORMATS, add_model_flags
from mixzoo.cli.output import beside_identifiers, results_folder
from mixzoo.cli.recording import add_recording_flags, by_group, recording_options
from mixzoo.cli.study import Study, add_study_flags, note_set_aside
from mixzoo.display.wording import mark_from_shell
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.settings import split_options
from mixzoo.models.building import build_spec
from mixzoo.models.families import FAMILIES
from mixzoo.studies.many import fit_many, result_path
from mixzoo.studies.selection import DEFAULT_FAMILIES, DEFAULT_KS, select
from mixzoo.tables import write_csv
from mixzoo.tables.contents import Contents

_FITS = "fits"
_GROUP_FACTS = ["rows", "occupied", "converged", "warnings", "error"]


def _component_counts(text: str) -> list[int]:
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", text.strip())
    if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= 10_000:
        raise ArgumentTypeError(f"{text!r} is not a number of at least 1, such as 3, or a range, such as 1-6")
    return list(range(int(match[1]), int(match[2] or match[1]) + 1))


def add_fit_flags(fit: ArgumentParser) -> None:
    fit.add_argument("file", type=Path, metavar="FILE", help=FORMATS)
    fit.add_argument(
        "--k", type=_component_counts, help="components: 3, or a range such as 1-6 (default: select from 1-9)"
    )
    fit.add_argument("--sample-k", action="store_true", help="sample k within its range, and do not select")
    fit.add_argument("--family", choices=FAMILIES, help="default: t for a given --k, else selected")
    fit.add_argument("--by", metavar="COLUMN", help="one fit for each value of this column")
    fit.add_argument(
        "--draws",
        type=int,
        help="per chain (default: 1000, or 300 above 250 columns, and more sweeps if nearly converged)",
    )
    fit.add_argument(
        "--tune",
        type=int,
        help="warm-up sweeps per chain (default: half the default draws, or as many as --draws, up to 1000)",
    )
    add_means_flags(fit)
    add_model_flags(fit)
    add_recording_flags(fit)
    add_study_flags(fit)


def _options(data: pd.DataFrame, arguments: Namespace) -> dict[str, Any]:
    names = ("covariance", "factors", "select_columns", "noise", "method", "draws", "tune", "chains", "cores")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if "draws" in options:
        options.setdefault("tune", min(arguments.draws, 1000))
    return options | {"random_seed": arguments.seed} | means_options(data, arguments)


def _by_row(contents: Contents, arguments: Namespace, study: Study) -> dict[str, Any]:
    """The options that a column gives."""
    readers = {"labels": labels_in, "samples": Contents.names_in}
    options = {
        name: read(contents, column)
        for name, read in readers.items()
        if (column := getattr(arguments, name)) is not None
    }
    return options | study.by_row(contents, options.get("samples"), contents.typed.index)


def _fit_whole(contents: Contents, data: pd.DataFrame, arguments: Namespace, study: Study) -> int:
    options: dict[str, Any] = _options(data, arguments) | _by_row(contents, arguments, study)
    options |= recording_options(contents.typed, data, arguments)
    names, ks = ["assignments.csv", "fit.nc", "report.html"], arguments.k or DEFAULT_KS
    names += ["selection.csv"] * (len(ks) > 1 and not arguments.sample_k) + ["abundance.csv"] * (
        "samples" in options or "batches" in options
    )
    folder = results_folder(arguments, [arguments.file], names)
    fit, selection = None, None
    if len(ks) == 1 or arguments.sample_k:
        (settings, options), k = (
            split_options(options),
            range(ks[0], ks[-1] + 1) if arguments.sample_k else ks[0],
        )
        fit = fit_spec(build_spec(data, k, arguments.family or "t", options), settings)
    else:
        criterion = "icl" if arguments.method == "em" else "wicl"
        selection = select(
            data,
            ks,
            arguments.family or DEFAULT_FAMILIES,
            criterion=criterion,
            **options,
        )
        fit = selection.best
    note_set_aside(fit, fit.labels, contents.typed, [*study.columns, arguments.samples, arguments.labels])
    if view_of(fit).run.interrupted:
        folder.leave_unfinished()
    out = folder.path
    with folder.writing():
        mark_from_shell(view_of(fit), [])
        fit.save(out / "fit.nc")  # first: the other files can be made again from it
        write_csv(beside_identifiers(contents, data, fit.assignments), out / "assignments.csv")
        if "abundance.csv" in names:
            write_csv(fit.abundance, out / "abundance.csv")
        if selection:
            write_csv(selection.table, out / "selection.csv")
        fit.report(out / "report.html")
    print(f"\n{selection or fit!r}\n")
    print(f"Wrote {out / 'assignments.csv'} and {out / 'fit.nc'}\nReport: {out / 'report.html'}")
    return 130 if view_of(fit).run.interrupted else 0


def _group_row(outcome: Fit | Exception) -> dict[str, Any]:
    if isinstance(outcome, Exception):
        return {"error": str(outcome)}
    facts = {
        "rows": view_of(outcome).spec.counted,
        "occupied": view_of(outcome).occupied.size,
        "converged": outcome.converged,
    }
    return {**facts, "warnings": " ".join(outcome.warnings), "error": ""}


def _fit_each(
    data: pd.DataFrame, rows: dict[Any, np.ndarray], options: dict[str, Any], arguments: Namespace, out: Path
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The assignments, and the table of groups."""
    groups, parts = {}, []
    datasets = ((key, data.iloc[places]) for key, places in rows.items())
    for key, outcome in fit_many(datasets, arguments.k[0], arguments.family or "t", out=out, **options):
        groups[key] = _group_row(outcome)
        if isinstance(outcome, Exception):
            print(f"{arguments.by} {key} failed: {outcome}", file=sys.stderr)
        else:
            parts.append(outcome.assignments)
    if not parts:
        raise ValueError("No group could be fitted; the reasons are above.")
    summary = pd.DataFrame([groups[key] for key in rows], columns=_GROUP_FACTS).convert_dtypes()
    summary.insert(0, "group", pd.Series([*rows], dtype=object))
    return pd.concat(parts).astype({"cluster": "Int64"}).reindex(data.index), summary


def _fit_groups(contents: Contents, data: pd.DataFrame, arguments: Namespace, study: Study) -> int:
    codes, keys = pd.factorize(contents.names_in(arguments.by))
    if (codes < 0).any():
        raise ValueError(
            f"The --by column {arguments.by!r} is blank in data row {codes.argmin() + 1}; fill it in."
        )
    rows = dict(
        zip(keys, np.split(codes.argsort(stable=True), np.bincount(codes).cumsum()[:-1]), strict=True)
    )
    options = _options(data, arguments) | by_group(recording_options(contents.typed, data, arguments), rows)
    for name, values in _by_row(contents, arguments, study).items():
        options[name] = {key: values.take(places) for key, places in rows.items()}
    fits = [result_path(Path(_FITS), key).as_posix() for key in rows]
    folder = results_folder(arguments, [arguments.file], ["assignments.csv", "groups.csv"], fits)
    out = folder.path
    with folder.writing():
        assignments, summary = _fit_each(data, rows, options, arguments, out / _FITS)
        write_csv(beside_identifiers(contents, data, assignments), out / "assignments.csv")
        write_csv(summary, out / "groups.csv")
    fitted = summary["rows"].count()
    print(f"Fitted {fitted} of {len(rows)} groups; {summary['converged'].sum()} converged.")
    print(f"Wrote assignments.csv, groups.csv (with each group's warnings) and {_FITS}/ in {out}")
    return int(fitted < len(rows))


def run_fit(arguments: Namespace) -> int:
    if arguments.sample_k and (len(arguments.k or DEFAULT_KS) == 1 or arguments.by or arguments.means):
        raise ValueError("--sample-k needs a range, such as --k 1-9, and does not work with --by or --means.")
    if arguments.by is not None and len(arguments.k or ()) != 1 and arguments.means is None:
        raise ValueError("--by needs one number of components, such as --k 3.")
    contents = read_file(arguments.file, arguments, sys.stdout)
    study = Study.read(arguments, [arguments.file])
    data = measurements(
        contents.typed,
        arguments.columns,
        {
            "--labels": arguments.labels,
            "--by": arguments.by,
            "--samples": arguments.samples,
            "--counts": arguments.counts,
        },
        arguments,
        known=study.columns,
    )
    contents = contents.without_written(data.columns)
    return (_fit_whole if arguments.by is None else _fit_groups)(contents, data, arguments, study)
