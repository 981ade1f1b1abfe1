"""Stream jobs through an executor, so that a worker's death fails only the job that caused it."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from mixzoo.results.verdict import MixzooWarning

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED_PER_WORKER = 3
Item = tuple[Any, Any]  # a key, with its data or its outcome
Job = Callable[[Any, Any], Any]


class _Pool:
    """The user's executor for as long as it works, or else local processes that need no `__main__` guard."""

    def __init__(self, executor: Any, local_workers: int) -> None:
        self._executor, self._local_workers, self._is_ours = executor, local_workers, False
        if executor is None:
            self._start_local()

    def _start_local(self) -> None:
        self.close()
        self._executor, self._is_ours = ProcessPoolExecutor(self._local_workers, env=_ONE_THREAD), True

    def submit(self, job: Job, item: Item) -> Future[Any]:
        while True:
            try:
                return self._executor.submit(job, *item)
            except BrokenExecutor:
                if not self._is_ours:
                    warnings.warn(
                        "The executor lost a worker and cannot be restarted, so the remaining fits run in "
                        f"{self._local_workers} local process(es).",
                        MixzooWarning,
                        stacklevel=1,
                    )
                self._start_local()

    def close(self) -> None:
        if self._is_ours:
            self._executor.shutdown(kill_workers=True)


def _stream(items: Iterable[Item], job: Job, pool: _Pool, window: int) -> Iterator[Item]:
    pending: dict[Future[Any], Item] = {}

    def finish_some() -> Iterator[Item]:
        # One death can fail every job in flight. Running each of them again, alone, shows which was to blame.
        suspects: list[Item] = []
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                item = pending.pop(future)
                try:
                    outcome = future.result()
                except Exception:
                    suspects.append(item)
                else:
                    yield item[0], outcome
            if not suspects:
                return
        for item in suspects:
            alone = pool.submit(job, item)
            try:
                outcome = alone.result()
            except Exception as error:
                outcome = error
            yield item[0], outcome

    try:
        for item in items:
            pending[pool.submit(job, item)] = item
            while len(pending) >= window:
                yield from finish_some()
        while pending:
            yield from finish_some()
    finally:
        for future in pending:
            future.cancel()


def run_jobs(items: Iterable[Item], job: Job, executor: Any, cores: int) -> Iterator[Item]:
    """Each key with `job(key, data)`, or with the error that lost it, in order of completion.

    Only a few items per worker are read ahead. `job` must return its own errors, not raise them.
    """
    if executor is None and cores == 1:
        yield from ((key, job(key, data)) for key, data in items)
        return
    workers = getattr(executor, "_max_workers", cores)
    if hasattr(executor, "get_executor"):  # a Dask client
        workers, executor = max(sum(executor.nthreads().values()), cores), executor.get_executor(pure=False)
    pool = _Pool(executor, min(workers, cores))
    try:
        yield from _stream(items, job, pool, _QUEUED_PER_WORKER * workers)
    finally:
        pool.close()
