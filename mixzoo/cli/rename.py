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
from mixzoo.tables import write_csv
from mixzoo.tables.contents import Contents
from mixzoo.tables.fcs_writing import without_last_channel, write_with_channel
from mixzoo.tables.names import listed
from mixzoo.tables.options import checked_options
from mixzoo.tables.read import read_contents

_RESULTS = ("assignments.csv", "clusters.csv", "fit.nc", "report.html")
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


def _identifiers(found: Clustering, path: Path) -> pd.DataFrame:
    """The columns of the earlier assignments that identify the rows. A fit holds only those that were clustered."""
    own = found.assignments
    if path.is_file():
        table = read_contents(path, checked_options(header=1, sep=",", encoding="utf-8-sig")).written
        labels = own["cluster"].astype("string").fillna("").tolist()
        if "cluster" in table and table["cluster"].astype("string").fillna("").tolist() == labels:
            return table.iloc[:, : list(table).index("cluster")]
    print(f"Note: {path} is missing or of another fit, so the rows are in their order, with no identifiers.")
    return pd.DataFrame(index=range(len(own)))


def _fcs_copies(found: Clustering, folder: Path) -> dict[int, Path]:
    """By sample."""
    samples = view_of(found).spec.samples
    if RECIPE not in found.fit.idata.attrs or samples is None:
        return {}
    paths = {place: folder / copy_name(name) for place, name in enumerate(samples.names)}
    if absent := [path.name for path in paths.values() if not path.is_file()]:
        print(f"Note: {folder} lacks {listed(absent)}, which cannot be labelled again without it.")
    return {place: path for place, path in paths.items() if path.is_file()}


def _relabel(path: Path, before: np.ndarray, after: np.ndarray, out: Path) -> None:
    file = open_fcs(path, [])
    if not np.array_equal(file.events[:, -1], before):
        raise ValueError(
            f"{path} is not the copy that was written with this fit. Move it away, and run again."
        )
    write_with_channel(without_last_channel(file), "cluster", after, out / path.name)


def run_rename(arguments: Namespace) -> int:
    found = load(arguments.fit)
    if not isinstance(found, Clustering):
        raise ValueError(f"{arguments.fit} holds a mixture from mixzoo fit. Give one from mixzoo cluster.")
    named, samples = _named(found, arguments.names), view_of(found).spec.samples
    earlier, copies = arguments.fit.with_name("assignments.csv"), _fcs_copies(found, arguments.fit.parent)
    results = [
        *["abundance.csv"] * (samples is not None),
        *_RESULTS,
        *(path.name for path in copies.values()),
    ]
    comparison = saved_comparison(named)
    results += ["comparison.csv"] * (comparison is not None)
    arguments.out = arguments.out or Path(f"{arguments.names.stem}_mixzoo")
    folder = results_folder(arguments, [arguments.fit, arguments.names], results)
    kept, out = _identifiers(found, earlier), folder.path
    with folder.writing():
        named.save(out / "fit.nc")
        write_csv(
            beside_identifiers(Contents(kept, kept), pd.DataFrame(), named.assignments),
            out / "assignments.csv",
        )
        write_csv(named.summary().reset_index(), out / "clusters.csv")
        if samples is not None:
            write_csv(named.abundance, out / "abundance.csv")
            before, after = (np.where(each.labels < 0, each.k, each.labels) for each in (found, named))
            for place, path in copies.items():
                _relabel(path, before[samples.codes == place], after[samples.codes == place], out)
        if comparison is not None:
            write_csv(comparison, out / "comparison.csv")
        named.report(out / "report.html", comparison=comparison)
    written = [name for name in results if name != "report.html"]
    print(f"{named!r}\n\nWrote {listed(written, 6)} in {out}\nReport: {out / 'report.html'}")
    return 0
