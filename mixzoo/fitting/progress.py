"""One progress bar, in a terminal or a notebook; or lines, for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

#: Takes any of `advance`, `completed`, `total` and `description`.
Update = Callable[..., None]
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool) -> Iterator[Update]:
    console = Console(stderr=True)
    hidden = not (shown and (console.is_terminal or console.is_jupyter))
    with Progress(console=console, disable=hidden, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=total)
        yield lambda **changes: progress.update(task, **changes)


class _Lines:
    """A line as each stage begins, and every few seconds within it. A stage is a description up to its colon."""

    def __init__(self) -> None:
        self.state: dict[str, Any] = {"description": "", "total": None, "completed": 0}
        self.began = self.printed = time.monotonic()
        self.stage = ""

    def __call__(self, advance: int = 0, **changes: Any) -> None:
        state, now = self.state, time.monotonic()
        state |= changes
        state["completed"] += advance
        stage = state["description"].partition(":")[0]
        if stage != self.stage or now - self.printed > _SECONDS_BETWEEN_LINES:
            share = f" ({state['completed'] / state['total']:.0%})" if state["total"] and advance else ""
            self.stage, self.printed = stage, now
            sys.stderr.write(f"[{now - self.began:4.0f} s] {state['description']}{share}\n")


@contextmanager
def progress_anywhere(description: str) -> Iterator[Update]:
    """A bar in a terminal, and lines where the output is piped."""
    if Console(stderr=True).is_terminal:
        with progress_bar(description, None, True) as update:
            yield update
    else:
        lines = _Lines()
        lines(description=description)
        yield lines
