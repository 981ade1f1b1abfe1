"""Label many files under a saved fit, with one in memory at a time in each worker.

Each file leaves its results in a folder of parts, from which an interrupted run resumes.
"""

import io
import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from mixzoo.answers.answer import view_of
from mixzoo.answers.loading import load
from mixzoo.cli.like_fit import other_markers, other_measurements, read_like_fit
from mixzoo.cli.output import beside_identifiers
from mixzoo.cli.study import Study, one_sample
from mixzoo.cytometry.handing_back import write_copies
from mixzoo.cytometry.reading import is_fcs
from mixzoo.fitting.progress import Update
from mixzoo.models.building import check_count
from mixzoo.models.cgroups import usable_cores
from mixzoo.results.abundance import estimated_abundance
from mixzoo.results.comparison import column_sums
from mixzoo.results.verdict import blank_cautions
from mixzoo.studies.workers import run_jobs
from mixzoo.tables import atomic_path
from mixzoo.tables.bounds import read_bounds
from mixzoo.tables.write import write_csv_parts


@dataclass(frozen=True)
class Labelling:
    """What each worker is asked. Its paths are absolute, and every worker must see them."""

    fit: Path
    parts: Path
    arguments: Namespace  # with the flags for reading
    study: Study
    for_cohort: bool = False  # then FCS files are copied with their labels, and no probabilities are kept
    with_states: bool = False  # whether to sum the columns that were not clustered


@lru_cache(maxsize=1)
def _opened(path: Path, _changed: int) -> Any:
    return load(path)


def _label(task: Labelling, place: int, sample: str, path: Path) -> None:
    answer, log = _opened(task.fit, task.fit.stat().st_mtime_ns), io.StringIO()
    contents, data = read_like_fit(path, answer, task.arguments, task.study.columns, log)
    view, samples = view_of(answer), one_sample(sample, len(data))
    by_row = task.study.by_row(contents, samples, data.index)
    rows = view.new_rows(data, read_bounds(contents.typed, data), samples=samples, **by_row)
    probabilities, shares = view.classify_samples(rows, afresh=True)
    blank = data.isna().all(axis=1).to_numpy()
    assignments = view.assignment_table(probabilities, blank, data.index)
    kept = assignments.loc[:, :"uncertainty"] if task.for_cohort else assignments
    table = beside_identifiers(contents, data, kept)
    table = table.astype(dict.fromkeys(table.select_dtypes(exclude=["number", "bool"]), "str"))
    table.insert(
        0,
        next(
            name for count in range(table.shape[1] + 1) if (name := "sample" + "_file" * count) not in table
        ),
        sample,
    )
    table.attrs = {}
    table.to_parquet(task.parts / f"{place}.parquet", index=False)
    (own,) = shares.values()
    summary: dict[str, Any] = {
        "abundance": estimated_abundance({sample: own}).to_dict("list"),
        "counts": own.counts.tolist(),
        "variances": (own.variances * own.counts.sum() ** 2).tolist(),
        "notes": [
            *log.getvalue().splitlines(),
            *(f"Warning: {text}" for text in blank_cautions(blank, data.index)),
        ],
    }
    if task.for_cohort and is_fcs(path):
        write_copies({sample: path}, view.likeliest(probabilities, blank), samples.codes, view.k, task.parts)
    if task.with_states:
        taken = [*data, *task.study.columns]
        others = other_markers(path, answer) if is_fcs(path) else other_measurements(contents.typed, taken)
        sums = column_sums(probabilities[:, : view.k], others.to_numpy(float))
        summary |= {"columns": [*others], "sums": np.array(sums).tolist()}
    with atomic_path(task.parts / f"{place}.json") as temporary:  # last: it marks the file as done
        temporary.write_text(json.dumps(summary), encoding="utf-8")


def _attempt(task: Labelling, place: int, file: tuple[str, Path]) -> Exception | None:
    try:
        _label(task, place, *file)
    except (ValueError, TypeError, OSError) as error:
        return error
    return None


def label_files(
    task: Labelling, files: Mapping[str, Path], executor: Any, update: Update
) -> list[dict[str, Any]]:
    """Each file's summary. Files that are done already are not read."""
    records = [task.parts / f"{place}.json" for place in range(len(files))]
    paths = [(sample, path.absolute()) for sample, path in files.items()]
    left = {place: file for place, file in enumerate(paths) if not records[place].exists()}
    cores = usable_cores() if task.arguments.cores is None else check_count("cores", task.arguments.cores, 1)
    done = len(files) - len(left)
    update(description="Labelling the files", total=len(files), completed=done)
    for place, error in run_jobs(
        left.items(), partial(_attempt, task), executor, max(min(cores, len(left)), 1)
    ):
        if error is not None:
            path = [*files.values()][place]
            raise ValueError(str(error) if path.name in str(error) else f"{path}: {error}")
        update(advance=1)
    return [json.loads(record.read_text(encoding="utf-8")) for record in records]


def joined_abundance(summaries: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(summary["abundance"]) for summary in summaries], ignore_index=True)


def join_assignments(parts: Path, count: int, path: Path) -> None:
    """Under every column that any file has. Those of the labels come last."""
    files = [parts / f"{place}.parquet" for place in range(count)]
    names = [pq.read_schema(file).names for file in files]
    own = names[0][names[0].index("cluster") :]
    columns = [*dict.fromkeys(name for each in names for name in each if name not in own), *own]

    def tables() -> Iterator[pd.DataFrame]:
        for file in files:
            yield pd.read_parquet(file).reindex(columns=columns)

    write_csv_parts(tables(), path)
