"""`mixzoo rename`."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.clustering import Clustering
from mixzoo.answers.loading import load
from mixzoo.cli.comparing import saved_comparison
from mixzoo.cli.output import beside_identifiers, results_folder
from mixzoo.cytometry.handing_back import RECIPE, copy_name
from mixzoo.cytometry.reading import open_fcs
from mixzoo.display.wording import for_the_shell
from mixzoo.tables import write_csv
from mixzoo.tables.contents import Contents
from mixzoo.tables.fcs_writing import without_last_channel, write_with_channel
from mixzoo.tables.names import listed
from mixzoo.tables.options import checked_options
from mixzoo.tables.read import read_contents

_GUARD = r"^'(?=[-=+@])"  # what keeps a spreadsheet from running a name as a formula


def add_rename_flags(rename: ArgumentParser) -> None:
    rename.add_argument("fit", type=Path, metavar="FIT", help="the fit.nc that mixzoo cluster wrote")
    rename.add_argument(
        "names",
        type=Path,
        metavar="NAMES",
        help="a table of cluster and name, and optionally the k of their cut",
    )
    rename.add_argument("--out", type=Path, metavar="DIR", help="default: NAMES_mixzoo")
    rename.add_argument("--force", action="store_true", help="replace earlier results")
    rename.set_defaults(design=None)


def _read_table(path: Path) -> pd.DataFrame:
    """As text, so that NA and 1.10 stay names."""
    table = read_contents(path, checked_options(header=1)).written
    table = table.astype("string").fillna("").rename(columns=lambda name: name.strip().lower())
    if absent := [name for name in ("cluster", "name") if name not in table]:
        raise ValueError(f"{path} needs the column {listed(absent)}. It has {listed(list(table))}.")
    return table[(table != "").any(axis=1)]


def _whole_number(cell: str, column: str, path: Path) -> int:
    if not (match := re.fullmatch(r"\s*(\d+)(\.0+)?\s*", cell)):
        raise ValueError(f"The column {column!r} of {path} needs whole numbers from 0, and has {cell!r}.")
    return int(match[1])


def _cut_meant(found: Clustering, table: pd.DataFrame, path: Path) -> tuple[Clustering, list[int]]:
    """With each row's cluster in it. A report's file lists their components too, which leave no doubt."""
    cuts = {_whole_number(cell, "k", path) for cell in table.get("k", ()) if cell.strip()}
    if len(cuts) > 1:
        raise ValueError(f"{path} has several values of k, {sorted(cuts)}. Its names must be for one cut.")
    k = cuts.pop() if cuts else found.k
    if "holds" not in table:
        numbers = [_whole_number(cell, "cluster", path) for cell in table["cluster"]]
        return found if k == found.k else found.at(k), numbers
    wanted = [tuple(map(int, re.findall(r"\d+", cell))) for cell in table["holds"]]
    if k != found.k or not set(wanted) <= set(view_of(found).members):
        found = found.at(k)
    if not set(wanted) <= set(members := view_of(found).members):
        raise ValueError(
            f"{path} names the clusters of another fit. Give the fit.nc that came with its report."
        )
    return found, [*map(members.index, wanted)]


def _named(found: Clustering, path: Path) -> Clustering:
    table = _read_table(path)
    cut, numbers = _cut_meant(found, table, path)
    return cut.rename(pd.Series([re.sub(_GUARD, "", name) for name in table["name"]], numbers, dtype=object))


def _identifiers(found: Clustering, path: Path) -> pd.DataFrame | None:
    """The columns of the earlier assignments that identify the rows. A fit holds only those that were clustered.

    None if they are of a cohort, of which the fit holds a sample.
    """
    labels = found.assignments["cluster"].astype("string").fillna("").tolist()
    if path.is_file():
        table = read_contents(path, checked_options(header=1, sep=",", encoding="utf-8-sig")).written
        if len(table) > len(labels) and view_of(found).spec.samples:
            return None
        if "cluster" in table and table["cluster"].astype("string").fillna("").tolist() == labels:
            return table.iloc[:, : list(table).index("cluster")]
    print(f"Note: {path} is missing or of another fit, so the fitted rows go in order, with no identifiers.")
    return pd.DataFrame(index=range(len(labels)))


def _fcs_copies(found: Clustering, named: Clustering, folder: Path) -> dict[Path, list[np.ndarray]]:
    """The labelled copies in the folder, each with its cluster channel before and after."""
    samples = view_of(found).spec.samples
    if RECIPE not in found.fit.idata.attrs or samples is None:
        return {}
    paths = [folder / copy_name(name) for name in samples.names]
    if absent := [path.name for path in paths if not path.is_file()]:
        print(f"Note: {folder} lacks {listed(absent)}, so no such copy is written with the new clusters.")
    channels = [np.where(each.labels < 0, each.k, each.labels) for each in (found, named)]
    return {
        path: [each[samples.codes == place] for each in channels]
        for place, path in enumerate(paths)
        if path.is_file()
    }


def _relabel(path: Path, before: np.ndarray, after: np.ndarray, out: Path) -> None:
    file = open_fcs(path, [])
    if not np.array_equal(file.events[:, -1], before):
        raise ValueError(
            f"{path} is not the copy that was written with this fit. Move it away, and run again."
        )
    write_with_channel(without_last_channel(file), "cluster", after, out / path.name)


def _tables(named: Clustering, kept: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    tables = {"clusters.csv": named.summary().reset_index()}
    if kept is not None:
        tables["assignments.csv"] = beside_identifiers(
            Contents(kept, kept), pd.DataFrame(), named.assignments
        )
        if view_of(named).spec.samples:
            tables["abundance.csv"] = named.abundance
        if (comparison := saved_comparison(named)) is not None:
            tables["comparison.csv"] = comparison
    return tables


def run_rename(arguments: Namespace) -> int:
    found, source = load(arguments.fit), arguments.fit.parent
    if not isinstance(found, Clustering):
        raise ValueError(f"{arguments.fit} holds a mixture from mixzoo fit. Give one from mixzoo cluster.")
    named, kept = _named(found, arguments.names), _identifiers(found, source / "assignments.csv")
    tables, copies = _tables(named, kept), {} if kept is None else _fcs_copies(found, named, source)
    written = [*tables, "fit.nc", *(path.name for path in copies)]
    out = arguments.out = arguments.out or Path(f"{arguments.names.stem}_mixzoo")
    with results_folder(arguments, [arguments.fit, arguments.names], [*written, "report.html"]).writing():
        named.save(out / "fit.nc")
        for name, table in tables.items():
            write_csv(table, out / name)
        for path, (before, after) in copies.items():
            _relabel(path, before, after, out)
        named.report(out / "report.html", comparison=tables.get("comparison.csv"))
    print(
        f"{for_the_shell(repr(named))}\n\nWrote {listed(written, 6)} in {out}\nReport: {out / 'report.html'}"
    )
    if kept is None:
        print(
            "Note: The fit holds only a sample of the files' rows. For the named labels and shares of all, run: "
            f"mixzoo predict {out / 'fit.nc'} FILE... --out labels.csv --abundance shares.csv"
        )
    if (source / "states.csv").exists():
        print("Note: states.csv needs columns that the fit does not hold, so it was not written again.")
    return 0
