"""`mixzoo cluster --compare`."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.answers.clustering import Clustering
from mixzoo.cli.model_flags import column_list
from mixzoo.cli.study import Study, flag_of
from mixzoo.results.comparison import ColumnSums, batch_shares, check_fdr, compare_columns
from mixzoo.results.study_design import StudyDesign, read_design

_REQUEST = "mixzoo_comparison"  # an attribute of the saved fit
_FDR, _MOST_PRINTED = 0.1, 20


def add_compare_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("comparing conditions (columns of --design); adds comparison.csv")
    group.add_argument(
        "--compare", metavar="COLUMN", help="the samples' conditions, or a number such as a dose"
    )
    group.add_argument(
        "--reference", metavar="LEVEL", help="that the others are compared with (default: the first)"
    )
    group.add_argument("--pair", metavar="COLUMN", help="what samples share, such as a donor")
    group.add_argument("--control-for", type=column_list, metavar="COLUMNS", help="other things to allow for")
    group.add_argument(
        "--fdr", type=float, help=f"the false discovery rate of the findings (default: {_FDR})"
    )


def fdr_of(arguments: Namespace) -> float:
    return _FDR if arguments.fdr is None else check_fdr(arguments.fdr)


def planned_comparison(arguments: Namespace, study: Study, samples: Any, batches: Any) -> StudyDesign | None:
    """Checked before anything is fitted. `samples` and `batches` go by row."""
    if arguments.compare is None:
        for name in ("reference", "pair", "control_for", "fdr"):
            if getattr(arguments, name) is not None:
                raise ValueError(f"{flag_of(name)} needs --compare COLUMN.")
        return None
    if study.design is None:
        raise ValueError(
            "--compare names a column of --design, a table with a row for each sample. Give one."
        )
    if samples is None and batches is None:
        raise ValueError("--compare goes by sample. Give several files, or name a column in --samples.")
    fdr_of(arguments)
    codes, names = pd.factorize(batches if samples is None else samples)
    shares = None if batches is None else batch_shares(codes, pd.factorize(batches)[0])
    settings = arguments.compare, arguments.reference, arguments.pair, arguments.control_for
    return read_design(study.design, names.tolist(), *settings, shares)


def remember_comparison(found: Clustering, arguments: Namespace, study: Study) -> None:
    """In the fit's attributes, so that the comparison can be made again from the saved fit."""
    if arguments.compare is not None and study.design is not None:
        options = {name: getattr(arguments, name) for name in ("reference", "pair", "control_for")}
        names = ["sample", arguments.compare, arguments.pair, *(arguments.control_for or ())]
        design = study.design[[*dict.fromkeys(filter(None, names))]].to_dict("list")
        request = {"design": design, "by": arguments.compare, "fdr": fdr_of(arguments), **options}
        found.fit.idata.attrs[_REQUEST] = json.dumps(request, default=str)


def saved_comparison(found: Clustering) -> pd.DataFrame | None:
    """The one that `mixzoo cluster` was asked for, of these clusters."""
    if _REQUEST not in found.fit.idata.attrs or found.k < 2:
        return None
    request = json.loads(found.fit.idata.attrs[_REQUEST])
    return found.compare(pd.DataFrame(request.pop("design")), **request)


def compare_states(
    files: Sequence[tuple[list[str], Any]], design: StudyDesign, fdr: float
) -> pd.DataFrame | None:
    """From each sample's columns and their `ColumnSums`. A sample that lacks a column has no rows for it."""
    columns = [*dict.fromkeys(name for names, _ in files for name in names)]
    if not columns:
        return None
    sums = np.zeros((3, len(files), len(files[0][1][0]), len(columns)))
    for place, (names, own) in enumerate(files):
        sums[:, place][..., [*map(columns.index, names)]] = own
    return compare_columns(ColumnSums(*sums), columns, design, fdr)


def findings_text(title: str, table: pd.DataFrame, fdr: float) -> str:
    found = table[table["changed"]].drop(columns="changed")
    opening = f"{title}: {len(found)} of {len(table)} changed, at a false discovery rate of {fdr:g}."
    largest = found.loc[found["effect"].abs().nlargest(_MOST_PRINTED).index]
    rows = largest.to_string(index=False, float_format="{:.2f}".format) if len(found) else ""
    return "\n".join(filter(None, [opening, rows, *(f"Note: {note}" for note in table.attrs["notes"])]))
