"""One run over an array: shelve the readings, learn the prior, call each shelf, and hand the calls back."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.genotyping.calling import NO_CALL, Caller, angle_histogram, rows_by_snp
from mixzoo.genotyping.intensities import Intensities
from mixzoo.genotyping.prior import learn_prior
from mixzoo.genotyping.quality import cautions, snp_table
from mixzoo.genotyping.shelves import Shelves
from mixzoo.studies.workers import run_jobs
from mixzoo.tables.write import write_csv_parts

RESULTS = ("calls.csv", "snps.csv", "report.html")
UNFINISHED = "unfinished"
_TEACHING_SNPS = 1000
_SHELVES_PER_PROCESS = 4  # fewer do not repay its start


@dataclass(frozen=True)
class Outcome:
    snps: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def _teaching_histograms(shelves: Shelves, seed: int) -> np.ndarray:
    """Of SNPs drawn by name, so that neither the order of the rows nor the shelving matters."""
    by_name = np.argsort(np.array(shelves.snps, object))
    chosen = np.random.default_rng(seed).permutation(by_name)[:_TEACHING_SNPS]
    histograms: dict[int, np.ndarray] = {}
    for shelf in np.unique(chosen % shelves.count):
        readings = shelves.readings(shelf)
        readings = readings[np.isin(readings["snp"], chosen)]
        histograms |= {
            readings["snp"][rows[0]]: angle_histogram(readings[rows]) for rows in rows_by_snp(readings)
        }
    return np.array([histograms[code] for code in chosen])


def _call_shelves(shelves: Shelves, caller: Caller, executor: Any, settings: Settings) -> None:
    waiting = shelves.unfinished()
    cores = min(settings.threads, max(len(waiting) // _SHELVES_PER_PROCESS, 1))
    jobs = ((shelf, shelves.readings(shelf)) for shelf in waiting)
    with progress_bar("Calling", shelves.count, settings.progressbar) as update:
        update(advance=shelves.count - len(waiting))
        for shelf, outcome in run_jobs(jobs, caller, executor, cores):
            if isinstance(outcome, Exception):
                raise OSError(
                    f"A worker failed ({outcome!r}). Run again with the same out to resume."
                ) from outcome
            shelves.store(shelf, *outcome)
            update(advance=1)


def _with_calls(part: pd.DataFrame, calls: np.ndarray, source: Intensities) -> pd.DataFrame:
    if source.path:
        part = part.rename(columns={name: role for role, name in source.columns.items() if role not in part})
    for name in {"call", "probability"}.intersection(part):
        spare = f"{name}_input"
        while spare in part:
            spare += "_input"
        part = part.rename(columns={name: spare})
    call = pd.arrays.IntegerArray(calls["call"].astype(np.int64), calls["call"] == NO_CALL)
    return part.assign(call=call, probability=calls["probability"])


def genotype(
    source: Intensities,
    threshold: float,
    executor: Any,
    out: Path | None,
    settings: Settings,
    receive: Callable[[pd.DataFrame], None] = lambda part: None,
) -> Outcome:
    """`receive` is given the rows with their calls, a part at a time."""
    with ExitStack() as stack:
        folder = out / UNFINISHED if out else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        request = repr((source.fingerprint(), threshold, settings.random_seed, version("mixzoo")))
        shelves = Shelves(folder, source, request)
        histograms = _teaching_histograms(shelves, settings.random_seed)
        prior, teachers = learn_prior(histograms)
        _call_shelves(shelves, Caller(prior, threshold), executor, settings)
        snps = snp_table(shelves.quality(), shelves.snps, prior.inbreeding)
        centres = ", ".join(f"{centre:.2f}" for centre in prior.mean[:3])
        lesson = f"{teachers:,} clear SNP(s) put AA, AB and BB near the angles {centres}."
        outcome = Outcome(snps, [*source.notes, *[lesson] * bool(teachers)], cautions(snps, prior.inbreeding))

        def parts() -> Iterator[pd.DataFrame]:
            for part, calls in shelves.calls_in_order():
                receive(part := _with_calls(part, calls, source))
                yield part

        if out:
            from mixzoo.genotyping.report import write_report  # loads matplotlib

            # calls.csv goes last: a folder that has it is finished.
            write_csv_parts([snps], out / "snps.csv")
            write_report(out / "report.html", snps, shelves, outcome.notes, outcome.warnings, threshold)
            write_csv_parts(parts(), out / "calls.csv")
            shelves.remove()
        else:
            list(parts())
    return outcome
