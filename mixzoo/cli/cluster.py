"""`mixzoo cluster`."""

import json
import re
import shutil
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.clustering import Clustering
from mixzoo.answers.loading import load
from mixzoo.cli.cohort import add_scheduler_flag, executor_at, parts_folder
from mixzoo.cli.comparing import (
    add_compare_flags,
    compare_states,
    fdr_of,
    findings_text,
    planned_comparison,
    remember_comparison,
)
from mixzoo.cli.file_by_file import Labelling, join_assignments, joined_abundance, label_files
from mixzoo.cli.inputs import labels_in
from mixzoo.cli.like_fit import other_markers, other_measurements
from mixzoo.cli.model_flags import FORMATS, add_model_flags
from mixzoo.cli.output import beside_identifiers, results_folder
from mixzoo.cli.recording import add_recording_flags, recording_options
from mixzoo.cli.sources import Sources, read_sources, sample_names
from mixzoo.cli.study import Study, add_study_flags, note_set_aside
from mixzoo.cytometry.handing_back import RECIPE, copy_name, write_copies
from mixzoo.display.wording import mark_from_shell
from mixzoo.fitting.clustering import OPENING, find_clusters
from mixzoo.fitting.progress import Update, progress_anywhere
from mixzoo.models.families import FAMILIES
from mixzoo.results.comparison import column_sums, compare_conditions, compare_shares
from mixzoo.results.study_design import StudyDesign
from mixzoo.tables import write_csv
from mixzoo.tables.even_sample import FITTED_ROWS, MOST_ROWS
from mixzoo.tables.folder import ResultsFolder

_RESULTS = ("assignments.csv", "clusters.csv", "fit.nc", "report.html")
_OPTIONS = ("family", "covariance", "select_columns", "noise", "method", "draws", "tune", "chains", "cores")


def _transform(text: str) -> str | float:
    return float(text) if re.fullmatch(r"\d+\.?\d*", text) else text


def add_cluster_flags(cluster: ArgumentParser) -> None:
    cluster.add_argument("files", type=Path, nargs="+", metavar="FILE", help=FORMATS)
    cluster.add_argument("--k", type=int, help="the number of clusters (default: found from the data)")
    cluster.add_argument(
        "--family", choices=FAMILIES, help="of the components (default: t, or one that fits much better)"
    )
    cluster.add_argument("--draws", type=int, help="per chain (default: until the clusters have converged)")
    cluster.add_argument("--tune", type=int, help="warm-up draws per chain (default: 100)")
    add_model_flags(cluster)
    fcs = cluster.add_argument_group(
        "FCS files (several files, of any kind, are samples with common clusters)"
    )
    fcs.add_argument(
        "--transform", type=_transform, help="auto (the default), logicle, arcsinh, a cofactor, or none"
    )
    fcs.add_argument("--no-compensate", action="store_true", help="ignore the files' spillover matrices")
    add_recording_flags(cluster)
    add_study_flags(cluster)
    add_compare_flags(cluster)
    cluster.add_argument(
        "--fit-rows",
        type=int,
        metavar="N",
        help=f"of several files: fit about N rows, then label each file "
        f"(default: all, or {FITTED_ROWS:,} of over {MOST_ROWS:,})",
    )
    add_scheduler_flag(cluster)


class _Findings(NamedTuple):
    abundance: pd.DataFrame | None
    comparison: pd.DataFrame | None = None
    states: pd.DataFrame | None = None


@dataclass(frozen=True)
class _Request:
    arguments: Namespace
    sources: Sources
    study: Study
    options: dict[str, Any]
    comparison: StudyDesign | None

    @property
    def files(self) -> dict[str, Path]:
        return dict(zip(sample_names(self.arguments.files), self.arguments.files, strict=True))

    @property
    def used(self) -> list[str]:
        """The columns that have a role."""
        return [*filter(None, _roles(self.arguments).values()), *self.study.columns]

    @property
    def wants_states(self) -> bool:
        """Without --columns, every measurement is clustered."""
        return self.comparison is not None and self.arguments.columns is not None


def _roles(arguments: Namespace) -> dict[str, str | None]:
    return {"--labels": arguments.labels, "--samples": arguments.samples, "--counts": arguments.counts}


def _read_request(arguments: Namespace) -> _Request:
    study = Study.read(arguments, arguments.files)
    sources = read_sources(arguments, _roles(arguments), study.columns)
    contents, data = sources.contents, sources.data
    options = {name: getattr(arguments, name) for name in _OPTIONS} | {"random_seed": arguments.seed}
    options |= {
        "samples": sources.samples,
        "factors": "auto" if arguments.factors is None else arguments.factors,
    }
    options |= recording_options(contents.typed, data, arguments) | study.by_row(
        contents, sources.samples, data.index
    )
    if arguments.labels is not None:
        options["labels"] = labels_in(contents, arguments.labels)
    comparison = planned_comparison(arguments, study, sources.samples, options.get("batches"))
    return _Request(arguments, sources, study, options, comparison)


def _find(request: _Request, update: Update) -> Clustering:
    sources = request.sources
    found = find_clusters(sources.data, request.arguments.k, request.options, update)
    if sources.panel:
        found.fit.idata.attrs[RECIPE] = json.dumps(sources.panel.recipe)
    mark_from_shell(view_of(found), sources.panel.notes if sources.panel else [])
    remember_comparison(found, request.arguments, request.study)
    note_set_aside(found.fit, found.labels, sources.contents.typed, [*request.used, "sample"])
    view_of(found).run = replace(view_of(found).run, cautions=view_of(found.fit).run.cautions)
    return found


def _states(request: _Request, found: Clustering, design: StudyDesign) -> pd.DataFrame | None:
    sources, fdr = request.sources, fdr_of(request.arguments)
    if not sources.panel:
        others = other_measurements(sources.contents.typed, [*sources.data, *request.used])
        return None if others.empty else compare_conditions(view_of(found), design, others, fdr)
    files, chances = [], found.probabilities[:, : found.k]
    for place, path in enumerate(sources.fcs_files.values()):
        others = other_markers(path, found)
        files.append(
            ([*others], column_sums(chances[sources.samples.codes == place], others.to_numpy(float)))
        )
    return compare_states(files, design, fdr)


def _findings(request: _Request, found: Clustering) -> _Findings:
    view, design = view_of(found), request.comparison
    if design is None:
        return _Findings(found.abundance if view.spec.samples else None)
    shares = compare_conditions(view, design, None, fdr_of(request.arguments)) if found.k > 1 else None
    return _Findings(
        found.abundance, shares, _states(request, found, design) if request.wants_states else None
    )


def _cohort_findings(request: _Request, summaries: list[dict[str, Any]]) -> _Findings:
    if (design := request.comparison) is None:
        return _Findings(joined_abundance(summaries))
    counts, variances = (np.array([each[name] for each in summaries]) for name in ("counts", "variances"))
    fdr, sums = fdr_of(request.arguments), [(each.get("columns", []), each.get("sums")) for each in summaries]
    shares = compare_shares(counts, variances, design, fdr) if counts.shape[1] > 1 else None
    return _Findings(joined_abundance(summaries), shares, compare_states(sums, design, fdr))


def _write_findings(found: Clustering, findings: _Findings, out: Path) -> None:
    write_csv(found.summary().reset_index(), out / "clusters.csv")
    for name, table in findings._asdict().items():
        if table is not None:
            write_csv(table, out / f"{name}.csv")
    found.report(out / "report.html", comparison=findings.comparison)


def _cluster_whole(request: _Request, folder: ResultsFolder, update: Update) -> tuple[Clustering, _Findings]:
    found, sources, out = _find(request, update), request.sources, folder.path
    update(description="Writing the results", total=None)
    if view_of(found).run.interrupted:
        folder.leave_unfinished()
    with folder.writing():
        found.save(out / "fit.nc")  # first: the other files can be made again from it
        write_csv(
            beside_identifiers(sources.contents, sources.data, found.assignments), out / "assignments.csv"
        )
        if sources.fcs_files:
            write_copies(sources.fcs_files, found.labels, sources.samples.codes, found.k, out)
        _write_findings(found, findings := _findings(request, found), out)
    return found, findings


def _cluster_cohort(request: _Request, folder: ResultsFolder, update: Update) -> tuple[Clustering, _Findings]:
    """The folder is not touched until every file is labelled."""
    arguments, out, files = request.arguments, folder.path, request.files
    parts = parts_folder(out, arguments)
    task = Labelling(parts / "fit.nc", parts, arguments, request.study, True, request.wants_states)
    with executor_at(arguments.scheduler) as executor:
        if task.fit.exists():
            print("Resuming: the fit is done.", flush=True)
        elif view_of(found := _find(request, update)).run.interrupted:
            raise KeyboardInterrupt
        else:
            found.save(task.fit)
        summaries = label_files(task, files, executor, update)
    update(description="Writing the results", total=None)
    found, findings = cast(Clustering, load(task.fit)), _cohort_findings(request, summaries)
    with folder.writing():
        found.save(out / "fit.nc")
        join_assignments(parts, len(files), out / "assignments.csv")
        _write_findings(found, findings, out)
        for name in map(copy_name, request.sources.fcs_files):
            (parts / name).replace(out / name)
    shutil.rmtree(parts)
    return found, findings


def _print_results(request: _Request, found: Clustering, findings: _Findings, out: Path) -> None:
    print(f"\n{found!r}\n")
    if request.comparison is not None and findings.comparison is None:
        print("There is only one cluster, so there are no shares to compare.\n")
    for title, table in (("Shares", findings.comparison), ("Means of other columns", findings.states)):
        if table is not None:
            print(findings_text(title, table, fdr_of(request.arguments)), end="\n\n")
    copies = len(request.sources.fcs_files)
    written = [f"{name}.csv" for name, table in findings._asdict().items() if table is not None]
    written += [*_RESULTS[:-1], *[f"{copies} FCS file(s) with a cluster channel"] * bool(copies)]
    print(f"Wrote {', '.join(written)} in {out}\nReport: {out / 'report.html'}")


def run_cluster(arguments: Namespace) -> int:
    request = _read_request(arguments)
    sources = request.sources
    tables = {
        "abundance.csv": sources.samples is not None or arguments.batches is not None,
        "comparison.csv": request.comparison is not None,
        "states.csv": request.wants_states,
    }
    names = [*(name for name in tables if tables[name]), *_RESULTS, *map(copy_name, sources.fcs_files)]
    folder = results_folder(arguments, arguments.files, names)
    if sources.whole:
        print(
            f"The {len(arguments.files)} files hold {sources.whole:,} rows, so an even sample of {len(sources.data):,} "
            "is fitted (see --fit-rows), and every file is then labelled by itself. clusters.csv and the plots of rows "
            "describe that sample. After an interrupt, run the same command again to resume."
        )
    elif arguments.scheduler:
        print("Note: All rows are fitted at once, here, so --scheduler has nothing to do. See --fit-rows.")
    sys.stdout.flush()
    with progress_anywhere(OPENING) as update:
        found, findings = (_cluster_cohort if sources.whole else _cluster_whole)(request, folder, update)
    _print_results(request, found, findings, folder.path)
    return 130 if view_of(found).run.interrupted else 0
