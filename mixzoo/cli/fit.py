"""`mixzoo fit`."""

import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.cli.inputs import measurements, read_file
from mixzoo.cli.means import add_means_flags, means_options
from mixzoo.cli.model_flags import FORMATS, add_model_flags
from mixzoo.cli.output import beside_identifiers, claim
from mixzoo.cli.recording import add_recording_flags, by_group, recording_options
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.settings import split_options
from mixzoo.models.building import build_spec
from mixzoo.models.families import FAMILIES
from mixzoo.studies.many import fit_many
from mixzoo.studies.selection import DEFAULT_FAMILIES, DEFAULT_KS, select
from mixzoo.tables import write_csv

_FITS = "fits"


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


def _options(data: pd.DataFrame, arguments: Namespace) -> dict[str, Any]:
    names = ("covariance", "factors", "noise", "method", "draws", "tune", "chains", "cores")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if "draws" in options:
        options.setdefault("tune", min(arguments.draws, 1000))
    return options | {"random_seed": arguments.seed} | means_options(data, arguments)


def _by_row(arguments: Namespace) -> dict[str, str]:
    """The options that a column gives, with that column."""
    return {
        name: column for name in ("labels", "samples") if (column := getattr(arguments, name)) is not None
    }


def _fit_whole(table: pd.DataFrame, data: pd.DataFrame, arguments: Namespace, out: Path) -> int:
    options: dict[str, Any] = _options(data, arguments) | {
        name: table[column].to_numpy() for name, column in _by_row(arguments).items()
    }
    options |= recording_options(table, data, arguments)
    fit, selection = None, None
    if arguments.k and len(arguments.k) == 1:
        settings, options = split_options(options)
        fit = fit_spec(build_spec(data, arguments.k[0], arguments.family or "t", options), settings)
    else:
        criterion = "icl" if arguments.method == "em" else "wicl"
        selection = select(
            data,
            arguments.k or DEFAULT_KS,
            arguments.family or DEFAULT_FAMILIES,
            criterion=criterion,
            **options,
        )
        fit = selection.best
    # The fit goes first: the other files can be made again from it.
    fit.save(out / "fit.nc")
    write_csv(beside_identifiers(table, data.columns, fit.assignments), out / "assignments.csv")
    if arguments.samples is not None:
        write_csv(fit.abundance, out / "abundance.csv")
    if selection:
        write_csv(selection.table, out / "selection.csv")
    else:
        (out / "selection.csv").unlink(missing_ok=True)  # it would describe the fit that --force replaced
    print(f"\n{selection or fit!r}\n")
    fit.report(out / "report.html")
    print(f"Wrote {out / 'assignments.csv'} and {out / 'fit.nc'}\nReport: {out / 'report.html'}")
    return 130 if view_of(fit).run.interrupted else 0


def _group_row(key: Any, outcome: Fit | Exception) -> dict[str, Any]:
    if isinstance(outcome, Exception):
        return {"group": key, "error": str(outcome)}
    facts = {
        "rows": view_of(outcome).spec.counted,
        "occupied": view_of(outcome).occupied.size,
        "converged": outcome.converged,
    }
    return {"group": key, **facts, "warnings": " ".join(outcome.warnings), "error": ""}


def _fit_groups(table: pd.DataFrame, data: pd.DataFrame, arguments: Namespace, out: Path) -> int:
    keys, data = table[arguments.by].reset_index(drop=True), data.reset_index(drop=True)
    if keys.isna().any():
        raise ValueError(
            f"The --by column {arguments.by!r} is blank in data row {keys.isna().argmax() + 1}; fill it in."
        )
    rows, options = keys.groupby(keys, sort=False, observed=True).indices, _options(data, arguments)
    options |= by_group(recording_options(table, data, arguments), rows)
    for name, column in _by_row(arguments).items():
        values = table[column].to_numpy()
        options[name] = {key: values[places] for key, places in rows.items()}
    if arguments.force:
        for saved in (out / _FITS).glob("*.nc"):
            saved.unlink()
    groups, parts = {}, []
    datasets = ((key, data.iloc[places]) for key, places in rows.items())
    for key, outcome in fit_many(
        datasets, arguments.k[0], arguments.family or "t", out=out / _FITS, **options
    ):
        groups[key] = _group_row(key, outcome)
        if isinstance(outcome, Exception):
            print(f"{arguments.by} {key} failed: {outcome}", file=sys.stderr)
        else:
            parts.append(outcome.assignments)
    if not parts:
        raise ValueError("No group could be fitted; the reasons are above.")
    assignments = pd.concat(parts).astype({"cluster": "Int64"}).reindex(data.index)
    summary = pd.DataFrame([groups[key] for key in rows]).convert_dtypes()
    write_csv(beside_identifiers(table, data.columns, assignments), out / "assignments.csv")
    write_csv(summary, out / "groups.csv")
    print(f"Fitted {len(parts)} of {len(rows)} groups; {summary['converged'].sum()} converged.")
    print(f"Wrote assignments.csv, groups.csv (with each group's warnings) and {_FITS}/ in {out}")
    return int(len(parts) < len(rows))


def run_fit(arguments: Namespace) -> int:
    if arguments.by is not None and len(arguments.k or ()) != 1 and arguments.means is None:
        raise ValueError("--by needs one number of components, such as --k 3.")
    table = read_file(arguments.file, arguments, sys.stdout)
    data = measurements(
        table,
        arguments.columns,
        {
            "--labels": arguments.labels,
            "--by": arguments.by,
            "--samples": arguments.samples,
            "--counts": arguments.counts,
        },
    )
    out = arguments.out or Path(f"{arguments.file.stem}_mixzoo")
    whole = arguments.by is None
    results = ["fit.nc", "report.html", "selection.csv"] if whole else ["groups.csv"]
    results += ["abundance.csv"] * (whole and arguments.samples is not None)
    claim(out, ["assignments.csv", *results], arguments.force, arguments.file)
    return (_fit_whole if whole else _fit_groups)(table, data, arguments, out)
