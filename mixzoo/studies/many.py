"""One small fit per data set, for up to a genome's worth of them."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings, split_options
from mixzoo.models.building import build_spec, check_count, family_options
from mixzoo.models.families import find_family
from mixzoo.models.row_reading import row_option_names
from mixzoo.studies.resuming import SavedFit
from mixzoo.studies.workers import run_jobs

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


@dataclass(frozen=True)
class _Job:
    k: int
    family: str
    options: dict[str, Any]
    settings: Settings
    out: Path | None
    seeded: bool

    def __call__(self, key: Any, data: Any) -> Fit | Exception:
        try:
            by_key = [name for name in row_option_names() if isinstance(self.options.get(name), Mapping)]
            options = self.options | {name: self.options[name].get(key) for name in by_key}
            spec = build_spec(data, self.k, self.family, options)
            saved = self.out and SavedFit(result_path(self.out, key), spec, self.settings, self.seeded)
            fit = saved.load() if saved else None
            if fit is None:
                seed = np.random.SeedSequence([self.settings.random_seed, int(_digest(key), 16)])
                fit = fit_spec(spec, replace(self.settings, random_seed=seed, cores=1, progressbar=False))
                if view_of(fit).run.interrupted:
                    raise KeyboardInterrupt
                if saved:
                    saved.save(fit)
            _ = fit.warnings  # computes the labels and diagnostics here, on the worker
        except Exception as error:  # one bad data set must not stop the rest
            return error
        return fit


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

    Seeds derive from `random_seed` and the key, so results do not depend on the executor or the order.
    The fits issue no warnings; read `fit.warnings`.

    Parameters
    ----------
    datasets : mapping, or iterable of (key, data)
        Read only as workers become free.
    k : int
        The number of components.
    family : str, default "t"
        As for `mixzoo.mixture`.
    executor : concurrent.futures.Executor or Dask client, optional
        By default, `cores` local processes.
    out : path-like, optional
        A folder. Each fit is saved there as it ends, and a rerun loads the fits that it finds.
        A file that answers another request, or cannot be opened, is kept and gives a FileExistsError.
    **options
        Any option of a factory or argument of `mixzoo.fit`; those with a value per row may map keys to them.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> fits = dict(mixzoo.fit_many({"a": x, "b": -x}, k=2, draws=50, tune=50, cores=1, random_seed=1))
    >>> np.bincount(fits["b"].labels)
    array([30, 20])
    """
    seeded = isinstance(options.get("random_seed"), Integral)
    settings, options = split_options(options)
    family_options(find_family(family), options)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}.")
    if hasattr(datasets, "shape") or isinstance(datasets, str) or not isinstance(datasets, Iterable):
        raise TypeError(
            "datasets must map keys to data. For one long table, pass table.groupby(column)[columns]."
        )
    folder = None if out is None else Path(out).expanduser().absolute()
    job = _Job(check_count("k", k, 1), family, options, settings, folder, seeded)
    if job.out:
        job.out.mkdir(parents=True, exist_ok=True)
    items = datasets.items() if isinstance(datasets, Mapping) else datasets
    total = len(datasets) if isinstance(datasets, Sized) else None
    return _with_progress(run_jobs(items, job, executor, settings.threads), total, settings.progressbar)
