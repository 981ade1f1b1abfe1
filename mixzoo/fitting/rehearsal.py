"""Tiny fits that between them compile the kernels of the usual options."""

import multiprocessing
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, NamedTuple

import numpy as np

from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.settings import Settings
from mixzoo.models.building import build_spec
from mixzoo.models.families import find_family

_FEW_ROWS, _MANY_ROWS = 40, 1300  # the latter for the moves that only repay many rows
_LIMITS = {"limits": (0.5, None)}
_EFFECTS: dict[str, Any] = {
    "batches": np.arange(_FEW_ROWS) % 2,
    "adjust_for": np.arange(_FEW_ROWS),
    "regress_on": np.arange(_FEW_ROWS) % 3,
}


class Rehearsal(NamedTuple):
    family: str
    method: str
    rows: int
    options: dict[str, Any]

    def run(self) -> None:
        x = np.random.default_rng(0).lognormal(size=(self.rows, 2))
        settings = Settings(10, 10, 1, 1, 0, progressbar=False, method=self.method, starts=1)
        repr(fit_spec(build_spec(x, 2, self.family, self.options), settings))


def _rehearsals(name: str) -> Iterator[Rehearsal]:
    yield Rehearsal(name, "mcmc", _MANY_ROWS, {})
    yield Rehearsal(name, "mcmc", _FEW_ROWS, {"samples": np.arange(_FEW_ROWS) % 2, "noise": True, **_LIMITS})
    yield Rehearsal(name, "mcmc", _FEW_ROWS, {"weights_on": np.arange(_FEW_ROWS)})
    if find_family(name).has_marginals and not find_family(name).warp.scalars:
        yield Rehearsal(name, "mcmc", _FEW_ROWS, _EFFECTS | _LIMITS)
    for method in ("mcmc", "em"):
        yield Rehearsal(name, method, _FEW_ROWS, {"covariance": "VEV"})
        if find_family(name).has_marginals:
            yield Rehearsal(name, method, _FEW_ROWS, {"covariance": "factor", **_LIMITS})
            yield Rehearsal(name, method, _FEW_ROWS, {"covariance": "VVI"})


def rehearse(families: Iterable[str], cores: int) -> Iterator[tuple[int, int]]:
    """Yields how many fits are done, of how many."""
    planned = [each for name in families for each in _rehearsals(name)]
    with ProcessPoolExecutor(min(cores, len(planned)), multiprocessing.get_context("spawn")) as pool:
        try:
            for done, future in enumerate(as_completed([pool.submit(each.run) for each in planned]), 1):
                future.result()
                yield done, len(planned)
        finally:
            pool.shutdown(cancel_futures=True)
