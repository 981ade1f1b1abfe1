"""One run over an array: shelve the readings, survey them, call each shelf, and hand the calls back."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.genotyping.annotation import snp_map
from mixzoo.genotyping.calling import NO_CALL, UNKNOWN_COPIES, Caller
from mixzoo.genotyping.chromosomes import Ploidy
from mixzoo.genotyping.plink import PLINK_FILES, PlinkWriter
from mixzoo.genotyping.quality import Outcome, cautions, snp_table
from mixzoo.genotyping.request import CallRequest
from mixzoo.genotyping.shelves import Shelves, remove_shelves
from mixzoo.genotyping.surveying import SEX_CHECK, survey
from mixzoo.studies.workers import run_jobs
from mixzoo.tables.folder import ResultsFolder
from mixzoo.tables.write import write_csv_parts

RESULTS = ("calls.csv", "snps.csv", "report.html")
UNFINISHED = "unfinished"
_SHELVES_PER_PROCESS = 4  # fewer do not repay its start


def results_folder(path: Path, request: CallRequest, force: bool, command: str) -> ResultsFolder:
    names = [*RESULTS, *[SEX_CHECK] * request.has_chromosomes, *PLINK_FILES * request.plink]
    return ResultsFolder(path, names, force=force, sources=request.files, request=command)


def _call_shelves(
    shelves: Shelves, ploidy: Ploidy, caller: Caller, executor: Any, settings: Settings
) -> None:
    waiting = shelves.unfinished()
    cores = min(settings.threads, max(len(waiting) // _SHELVES_PER_PROCESS, 1))
    jobs = ((shelf, ploidy.applied(shelves.readings(shelf))) for shelf in waiting)
    with progress_bar("Calling", shelves.count, settings.progressbar) as update:
        update(advance=shelves.count - len(waiting))
        for shelf, outcome in run_jobs(jobs, caller, executor, cores):
            if isinstance(outcome, Exception):
                raise OSError(
                    f"A worker failed ({outcome!r}). Run again with the same out to resume."
                ) from outcome
            shelves.store(shelf, *outcome)
            update(advance=1)


def _with_calls(part: pd.DataFrame, calls: np.ndarray, request: CallRequest) -> pd.DataFrame:
    added = {
        "call": pd.arrays.IntegerArray(calls["call"].astype(np.int64), calls["call"] == NO_CALL),
        "probability": calls["probability"],
    }
    if request.has_chromosomes:
        added["copies"] = pd.arrays.IntegerArray(
            calls["copies"].astype(np.int64), calls["copies"] == UNKNOWN_COPIES
        )
    columns = request.source.columns if request.source.paths else {}
    for name in {*added, *{"snp"} & {columns.get("alleles")}}.intersection(part):
        spare = f"{name}_input"
        while spare in part:
            spare += "_input"
        part = part.rename(columns={name: spare})
    roles = [role for role in ("snp", "sample", "x", "y") if role in columns and role not in part]
    return part.rename(columns={columns[role]: role for role in roles}).assign(**added)


def _write_tables(out: Path, outcome: Outcome, shelves: Shelves, threshold: float) -> None:
    from mixzoo.genotyping.report import write_report  # loads matplotlib

    write_csv_parts([outcome.snps], out / "snps.csv")
    if outcome.sexes is not None:
        write_csv_parts([outcome.sexes], out / SEX_CHECK)
    write_report(out / "report.html", outcome, shelves, threshold)


def genotype(
    request: CallRequest,
    executor: Any,
    folder: ResultsFolder | None,
    receive: Callable[[pd.DataFrame], None] | None = None,
) -> Outcome:
    """`receive` is given the rows with their calls, a part at a time."""
    with ExitStack() as stack:
        work = (
            folder.path / UNFINISHED if folder else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        try:
            shelves = Shelves(work, request.source, request.fingerprint())
            places = snp_map(shelves.catalogue, request.annotation.manifest, whole=request.plink)
            plink = PlinkWriter(shelves, places) if request.plink else None
            found = survey(shelves, places["chromosome"], request.annotation, request.settings.random_seed)
        except ValueError:
            remove_shelves(work)  # bad input leaves nothing to resume
            raise
        _call_shelves(
            shelves, found.ploidy, Caller(found.prior, request.threshold), executor, request.settings
        )
        snps = snp_table(shelves.quality(), list(shelves.catalogue.snps), found.prior.inbreeding)
        outcome = Outcome(
            snps.assign(chromosome=found.chromosomes.to_numpy()) if request.has_chromosomes else snps,
            found.sexes,
            [*request.source.notes, *found.notes, *(plink.notes() if plink else ())],
            [*found.warnings, *cautions(snps, found.prior.inbreeding)],
        )

        def parts() -> Iterator[pd.DataFrame]:
            for part, calls in shelves.calls_in_order():
                if receive:
                    receive(_with_calls(part.typed, calls, request))
                yield _with_calls(part.written, calls, request)

        if not folder:
            deque(parts(), maxlen=0)
            return outcome
        with folder.writing():
            _write_tables(folder.path, outcome, shelves, request.threshold)
            if plink:
                plink.write(folder.path, found.chromosomes, found.ploidy.sexes)
            write_csv_parts(parts(), folder.path / "calls.csv")
            remove_shelves(work)
    return outcome
