"""Where PyMC runs its chains, so that a caller needs no more care than the compiled driver's threads do."""

import multiprocessing
import sys
from collections.abc import Callable
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from mixzoo.fitting.settings import Settings


class _ScriptlessProcess(SpawnProcess):
    """A spawned process first runs its parent's script, and without a `__main__` guard would fit again.

    It has no need to: PyMC sends what the script defined by value.
    """

    def start(self) -> None:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _ScriptlessContext(SpawnContext):
    Process = _ScriptlessProcess


def _stop_all_after_an_interrupt(length: int) -> Callable[..., None]:
    """In one process, PyMC takes Ctrl-C to end only the current chain, and starts the next."""
    made: dict[int, int] = {}

    def after_draw(trace: Any, draw: Any) -> None:
        made[draw.chain] = draw.draw_idx + 1
        if draw.chain > 0 and made.get(draw.chain - 1, 0) < length:
            raise KeyboardInterrupt

    return after_draw


def process_options(settings: Settings) -> dict[str, Any]:
    """Arguments for `pm.sample`. They change the draws only by rounding."""
    cores = min(settings.threads, settings.chains)
    # A worker's parent has shared out the cores already, and most pools' workers cannot start PyMC's processes.
    if cores == 1 or multiprocessing.parent_process() is not None:
        return {"cores": 1, "callback": _stop_all_after_an_interrupt(settings.tune + settings.draws)}
    method = multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
    forks = method == "fork" and sys.platform != "darwin"  # Apple's BLAS crashes after a fork
    return {"cores": cores, "mp_ctx": "fork" if forks else _ScriptlessContext()}
