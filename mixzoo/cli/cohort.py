"""A cohort too large to hold: an even sample of each file is fitted, and the files are then labelled one by one."""

import json
import shutil
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from mixzoo.tables import atomic_path

_PARTS = ".mixzoo_parts"
_NO_BEARING = ("run", "command_line", "force", "cores", "scheduler")  # on the results


def add_scheduler_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster, whose workers see the same files"
    )


def executor_at(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install it with: pip install 'mixzoo[dask]'") from None
    return Client(address)


def parts_folder(out: Path, arguments: Namespace) -> Path:
    """It keeps what an interrupted run had done, if the flags and the files are the same."""
    flags = {name: value for name, value in vars(arguments).items() if name not in _NO_BEARING}
    inputs = [path.stat() for path in (*arguments.files, arguments.design) if path]
    request = json.dumps([flags, [(each.st_size, each.st_mtime_ns) for each in inputs]], default=str)
    folder = out.absolute() / _PARTS
    record = folder / "request.json"
    if not (record.exists() and record.read_text(encoding="utf-8") == request):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        with atomic_path(record) as temporary:
            temporary.write_text(request, encoding="utf-8")
    return folder
