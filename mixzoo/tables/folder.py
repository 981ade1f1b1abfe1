"""A folder of results, which holds one whole run or says that it does not."""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .write import atomic_path, remove_temporaries

MARKER = "MIXZOO_UNFINISHED.txt"
_RECORD = ".mixzoo_results.json"  # only where `_KNOWN_RUNS` would not tell which files are the run's
_NOTICE = (
    "The results in this folder are not one whole run: some may be missing, cut short, or from an earlier run.\n"
    "Run the same command again to complete them. mixzoo reads the next line.\n"
)
_REPORT = rb"(?is)<!doctype html>.*\.mixzoo"
# Each kind of run's files, by how they begin. Without the first of them, the others are somebody else's.
_KNOWN_RUNS = (
    {
        "assignments.csv": rb".*\bcluster\W+(class\W+)?uncertainty\W+probability_0",
        "fit.nc": rb"\x89HDF",
        "report.html": _REPORT,
        "clusters.csv": rb"cluster,(class,)?rows,share,",
        "abundance.csv": rb"sample,cluster,share,lower,upper",
        "selection.csv": rb"family,.*\boccupied\b",
        "groups.csv": rb"group,.*\bconverged\b.*\berror\b",
    },
    {"calls.csv": rb".*\bcall\W+probability\b", "snps.csv": rb".*\bcall_rate\b", "report.html": _REPORT},
)
_OPENING_BYTES = 2**18


def check_targets(targets: Iterable[Path], sources: Sequence[Path], force: bool) -> None:
    """Make sure that nothing is lost if these files are written."""
    for target in filter(Path.exists, targets):
        for source in filter(target.samefile, sources):
            raise ValueError(f"The results would replace the input, {str(source)!r}. Choose another --out.")
        if target.is_dir():
            raise ValueError(f"{str(target)!r} is a folder, where a file must go. Choose another --out.")
        if not force:
            raise ValueError(f"{str(target)!r} exists. Add --force to replace it, or choose another --out.")


def make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to the folder {str(folder)!r} ({error.strerror}). Choose another --out."
        ) from None


def _begins_with(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(_OPENING_BYTES)))


def _read_record(path: Path) -> dict[str, Any]:
    """Empty if it is absent or spoilt."""
    try:
        record = json.loads(path.read_text(encoding="utf-8").splitlines()[-1])
        return {"request": record.get("request"), "files": [*map(str, record["files"])]}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _write_record(path: Path, notice: str = "", **record: Any) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(f"{notice}{json.dumps(record)}\n", encoding="utf-8")


class ResultsFolder:
    """Checked when it is made, before any work is done, and changed only within `writing`.

    `names` are the files that the run may write, and `resumable` those that it keeps if it finds them, unless
    `force` is given. `request` identifies the command, which needs no `force` to complete its unfinished run.
    """

    def __init__(
        self,
        path: Path,
        names: Iterable[str],
        *,
        force: bool,
        sources: Iterable[Path],
        request: str,
        resumable: Iterable[str] = (),
    ) -> None:
        self.path, self._names, self._resumable = path, [*names], {*resumable}
        self._force, self._request, self._sources = force, request, [*filter(Path.exists, sources)]
        self._is_whole = True
        unfinished = _read_record(path / MARKER)
        own = {*unfinished["files"]} if unfinished and unfinished["request"] == request else set()
        for name in dict.fromkeys([*self._names, *sorted(self._earlier() - self._resumable)]):
            check_targets([path / name], self._sources, force or name in own)
        make_writable(path)

    def _recognised(self) -> set[str]:
        found = set[str]()
        for openings in _KNOWN_RUNS:
            matching = {name for name, opening in openings.items() if _begins_with(self.path / name, opening)}
            found |= matching if next(iter(openings)) in matching else set()
        return found

    def _earlier(self) -> set[str]:
        """The files of the run that is here, but for any that this run reads."""
        record = _read_record(self.path / MARKER) or _read_record(self.path / _RECORD)
        return {
            name
            for name in (record["files"] if record else self._recognised())
            if (file := self.path / name).is_file()
            and file.parent.resolve().is_relative_to(self.path.resolve())
            and not any(map(file.samefile, self._sources))
        }

    def _stamps(self, names: Iterable[str]) -> dict[str, tuple[int, int]]:
        """One changes when its file is replaced."""
        found = {name: (self.path / name).stat() for name in names if (self.path / name).is_file()}
        return {name: (status.st_ino, status.st_mtime_ns) for name, status in found.items()}

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            (file := self.path / name).unlink(missing_ok=True)
            if file.parent != self.path and file.parent.is_dir() and not any(file.parent.iterdir()):
                file.parent.rmdir()

    def leave_unfinished(self) -> None:
        """For a run that was interrupted, and writes what it has."""
        self._is_whole = False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Within it, write each file atomically. If it fails before the first, the folder is as it was."""
        marker, earlier = self.path / MARKER, self._earlier()
        was_marked, involved = marker.exists(), sorted({*earlier, *self._names, *self._resumable})
        _write_record(marker, _NOTICE, request=self._request, files=involved)
        before, has_ended = self._stamps(involved), False
        try:
            for name in {*involved, MARKER, _RECORD} - self._resumable:
                remove_temporaries(self.path / name)
            self._remove(self._resumable if self._force else ())
            yield
            has_ended = True
        finally:
            after = self._stamps(involved)
            if has_ended or after != before:
                own = {name for name in after if after[name] != before.get(name) or name in self._resumable}
                self._remove(earlier - own)
                if has_ended and self._is_whole:
                    self._record(own)
                    marker.unlink(missing_ok=True)
            elif not was_marked:
                marker.unlink(missing_ok=True)

    def _record(self, names: set[str]) -> None:
        if names == self._recognised():
            (self.path / _RECORD).unlink(missing_ok=True)
        else:
            _write_record(self.path / _RECORD, files=sorted(names))
