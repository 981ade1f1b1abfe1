"""One progress bar, in a terminal or a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool) -> Iterator[Callable[..., None]]:
    """Yields `update(advance=..., description=...)`."""
    console = Console(stderr=True)
    hidden = not (shown and (console.is_terminal or console.is_jupyter))
    with Progress(console=console, disable=hidden, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=total)
        yield lambda **changes: progress.update(task, **changes)
