"""One small fit per data set, for up to a genome's worth of them."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings, split_options
from mixzoo.models.building import build_spec, check_count, family_options
from mixzoo.models.families import find_family
from mixzoo.models.spec import Spec
from mixzoo.results.fit import Fit, load

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED_PER_WORKER = 3
Outcome = tuple[Any, Fit | Exception]


def _digest(key: Any) -> str:
    """The same in every process, and for a numpy scalar and its Python value."""
    parts = [
        part.item() if isinstance(part, np.generic) else part
        for part in (key if isinstance(key, tuple) else (key,))
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def result_path(out: Path, key: Any) -> Path:
    """Readable, but safe for any key, and distinct on file systems that ignore case."""
    return out / f"{re.sub(r'[^A-Za-z0-9_-]+', '_', str(key))[:60]}.{_digest(key)[:12]}.nc"


def _same_model(a: Spec, b: Spec) -> bool:
    def traits(spec: Spec) -> tuple[Any, ...]:
        priors = {
            name: (prior.kind, prior.text, [prior[key].tolist() for key in prior.arguments])
            for name, prior in spec.priors.items()
            if prior.given
        }
        return (
            spec.family_name,
            spec.k,
            spec.noise,
            spec.covariance,
            spec.shared,
            dict(spec.family_options),
            priors,
        )

    same_rows = np.array_equal(a.table.values, b.table.values, equal_nan=True) and np.array_equal(
        a.known, b.known
    )
    return traits(a) == traits(b) and same_rows


@dataclass(frozen=True)
class _Job:
    k: int
    family: str
    options: dict[str, Any]
    settings: Settings
    out: Path | None

    def _resume(self, path: Path, spec: Spec) -> Fit | None:
        try:
            saved = load(path)
        except ValueError:  # absent or damaged
            return None
        sizes, settings = saved.idata["posterior"].sizes, self.settings
        same_run = saved.method == settings.method and (
            saved.method == "em" or (sizes["chain"], sizes["draw"]) == (settings.chains, settings.draws)
        )
        if not (same_run and _same_model(saved._spec, spec)):
            raise FileExistsError(
                f"{path} holds a fit of other data or settings. Delete it, or use another folder."
            )
        return saved

    def __call__(self, key: Any, data: Any) -> Fit | Exception:
        try:
            labels = self.options.get("labels")
            options = (
                self.options | {"labels": labels.get(key)} if isinstance(labels, Mapping) else self.options
            )
            spec, path = (
                build_spec(data, self.k, self.family, options),
                self.out and result_path(self.out, key),
            )
            fit = self._resume(path, spec) if path else None
            if fit is None:
                seed = np.random.SeedSequence([self.settings.random_seed, int(_digest(key), 16)])
                fit = fit_spec(spec, replace(self.settings, random_seed=seed, cores=1, progressbar=False))
                if fit._run.interrupted:
                    raise KeyboardInterrupt
                if path:
                    fit.save(path)
            _ = fit.warnings  # computes the labels and diagnostics here, on the worker
        except Exception as error:  # one bad data set must not stop the rest
            return error
        return fit


class _LocalPool:
    """Processes that need no `__main__` guard, and that are replaced if one dies."""

    def __init__(self, workers: int) -> None:
        self._start = lambda: ProcessPoolExecutor(workers, env=_ONE_THREAD)
        self._pool = self._start()

    def submit(self, *call: Any) -> Future[Any]:
        try:
            return self._pool.submit(*call)
        except BrokenExecutor:
            self._pool = self._start()
            return self._pool.submit(*call)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


def _stream(
    items: Iterable[tuple[Any, Any]], job: _Job, submit: Callable[..., Future[Any]], window: int
) -> Iterator[Outcome]:
    """In order of completion, with at most `window` data sets in flight. A job lost with its worker runs once more."""
    pending: dict[Future[Any], tuple[Any, Any, bool]] = {}

    def finish_some() -> Iterator[Outcome]:
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            key, data, retried = pending.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                if not retried:
                    pending[submit(job, key, data)] = key, data, True
                    continue
                outcome = error
            yield key, outcome

    try:
        for key, data in items:
            pending[submit(job, key, data)] = key, data, False
            while len(pending) >= window:
                yield from finish_some()
        while pending:
            yield from finish_some()
    finally:
        for future in pending:
            future.cancel()


def _outcomes(items: Iterable[tuple[Any, Any]], job: _Job, executor: Any) -> Iterator[Outcome]:
    workers = job.settings.threads
    if hasattr(executor, "get_executor"):  # a Dask client
        workers, executor = max(sum(executor.nthreads().values()), workers), executor.get_executor(pure=False)
    if executor is not None:
        yield from _stream(
            items, job, executor.submit, _QUEUED_PER_WORKER * getattr(executor, "_max_workers", workers)
        )
    elif workers == 1:
        yield from ((key, job(key, data)) for key, data in items)
    else:
        pool = _LocalPool(workers)
        try:
            yield from _stream(items, job, pool.submit, _QUEUED_PER_WORKER * workers)
        finally:
            pool.close()


def _with_progress(outcomes: Iterator[Outcome], total: int | None, shown: bool) -> Iterator[Outcome]:
    with progress_bar("Fitting", total, shown) as update:
        for outcome in outcomes:
            update(advance=1)
            yield outcome


def fit_many(
    datasets: Mapping[Any, Any] | Iterable[tuple[Any, Any]],
    k: int,
    family: str = "t",
    executor: Executor | Any = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Iterator[Outcome]:
    """Fit one model to each data set, and yield `(key, Fit or the exception)` as each ends.

    datasets : a mapping, or any iterable of (key, data), which is read only as workers become free.
    executor : a `concurrent.futures` executor or a Dask client; by default, `cores` local processes.
    out : a folder. Each fit is saved there as it ends, and a rerun loads the fits that it finds.
    options : any option of a factory or argument of `mixzoo.fit`; `labels` may map keys to labels.

    Seeds derive from `random_seed` and the key, so results do not depend on the executor or the order.
    No warnings are issued; read `fit.warnings`.
    """
    settings, options = split_options(options)
    family_options(find_family(family), options)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}.")
    if hasattr(datasets, "shape") or isinstance(datasets, str) or not isinstance(datasets, Iterable):
        raise TypeError(
            "datasets must map keys to data. For one long table, pass table.groupby(column)[columns]."
        )
    job = _Job(
        check_count("k", k, 1), family, options, settings, None if out is None else Path(out).absolute()
    )
    if job.out:
        job.out.mkdir(parents=True, exist_ok=True)
    items = datasets.items() if isinstance(datasets, Mapping) else datasets
    total = len(datasets) if isinstance(datasets, Sized) else None
    return _with_progress(_outcomes(items, job, executor), total, settings.progressbar)
