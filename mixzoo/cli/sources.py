"""What `mixzoo cluster` reads: one table, several tables or FCS files, each of which is a sample."""

import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.cli.arguments import READING_FLAGS
from mixzoo.cli.inputs import measurements, read_file
from mixzoo.cli.kinds import choose_with_categories
from mixzoo.cytometry.panel import Panel, read_panel, refuse_other_panels
from mixzoo.cytometry.reading import is_fcs
from mixzoo.models.building import check_count
from mixzoo.tables.contents import Contents
from mixzoo.tables.even_sample import EvenSample


@dataclass(frozen=True)
class Sources:
    contents: Contents  # all rows, with whatever identifies them
    data: pd.DataFrame
    samples: Any
    panel: Panel | None = None
    fcs_files: dict[str, Path] = field(default_factory=dict)  # by sample
    whole: int = 0  # the files' rows, if these are only an even sample of them


def sample_names(paths: Sequence[Path]) -> list[str]:
    """The files' names, after as many of their folders as tell them apart, also where case is ignored."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A file is given twice. Give each once.")
    parts = [[*path.absolute().parent.parts[1:], path.stem] for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["_".join(each[-depth:]) for each in parts]
        if len({name.casefold() for name in names}) == len(names):
            return names
    raise ValueError(
        "Two files differ only in their extension or case. Rename one, so that it can name its sample."
    )


def _stacked(frames: Sequence[pd.DataFrame], names: list[str]) -> tuple[pd.DataFrame, pd.Categorical]:
    table = pd.concat(frames, ignore_index=True)
    samples = pd.Categorical.from_codes(np.repeat(range(len(names)), list(map(len, frames))), pd.Index(names))
    return table, samples


def _identified(table: pd.DataFrame, **identifiers: Any) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, values in reversed(identifiers.items()):
        while name in table:
            name += "_file"
        table.insert(0, name, values)
    return table


def _even_sample(arguments: Namespace, roles: Mapping[str, str | None]) -> EvenSample:
    """A file is labelled as one sample of plain rows, so any column with a role keeps all of them in."""
    given = [flag for flag, name in roles.items() if name is not None]
    if arguments.fit_rows is not None:
        check_count("--fit-rows", arguments.fit_rows, 2)
        if given:
            raise ValueError(f"--fit-rows does not work with {given[0]}. Leave one out.")
    return EvenSample(len(arguments.files), arguments.fit_rows, arguments.seed, not given)


def _read_cytometry(arguments: Namespace, roles: Mapping[str, str | None]) -> Sources:
    given = [f"--{name}" for name in READING_FLAGS if getattr(arguments, name) is not None]
    given += ["--categorical"] * bool(arguments.categorical)
    if given := given + [flag for flag, name in roles.items() if name is not None]:
        raise ValueError(f"{given[0]} does not apply to an FCS file. Leave it out.")
    names = sample_names(arguments.files)
    transform = {None: "auto", "none": None}.get(arguments.transform, arguments.transform)
    kept = _even_sample(arguments, roles)
    panel, events = read_panel(
        arguments.files, arguments.columns, not arguments.no_compensate, transform, kept
    )
    for note in panel.notes:
        print(f"Note: {note}")
    data, samples = _stacked(events, names)
    print(f"Clustering {len(data):,} events on: {', '.join(data.columns)}")
    for name, reason in panel.left_out.items():
        print(f"Left out {name}: {reason}")
    numbers = np.concatenate([np.arange(1, len(each) + 1) for each in events])
    table = _identified(data, sample=samples, event=numbers)
    data.attrs = {"format": "fcs", "limits": panel.limits}
    return Sources(
        Contents(table, table),
        data,
        samples,
        panel,
        dict(zip(names, arguments.files, strict=True)),
        kept.whole,
    )


def _read_tables(arguments: Namespace, roles: Mapping[str, str | None], known: Sequence[str]) -> Sources:
    names, paths = sample_names(arguments.files), arguments.files
    kept = _even_sample(arguments, roles)
    taken = [name for name in roles.values() if name is not None]
    columns, left_out = [], dict[str, str]()
    for path in paths:
        table, text = read_file(path, arguments, sys.stdout)
        kept.add(table, text)
        try:  # file by file, so that an error names its file and its row there
            chosen, reasons = choose_with_categories(
                table,
                arguments.columns,
                arguments.categorical,
                exclude=[*taken, *(name for name in known if name in table)],
            )
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        columns.append(list(chosen))
        left_out |= reasons
    refuse_other_panels(paths, columns)
    table, samples = _stacked(kept.tables(), names)
    data = measurements(table, columns[0], roles, arguments)
    for name, reason in left_out.items():
        print(f"Left out {name}: {reason}")
    contents = Contents(table, _identified(pd.concat(kept.tables(1), ignore_index=True), sample=samples))
    own = samples if arguments.samples is None else contents.names_in(arguments.samples)
    return Sources(contents.without_written(data.columns), data, own, whole=kept.whole)


def read_sources(arguments: Namespace, roles: Mapping[str, str | None], known: Sequence[str]) -> Sources:
    """`roles` and `known` are as for `measurements`."""
    kinds = list(map(is_fcs, arguments.files))
    if all(kinds):
        return _read_cytometry(arguments, roles)
    if any(kinds):
        other = arguments.files[kinds.index(False)]
        cause = (
            "is not an FCS file, as others are. Give files of one kind"
            if other.exists()
            else "does not exist"
        )
        raise ValueError(f"{other} {cause}.")
    if arguments.transform is not None or arguments.no_compensate:
        raise ValueError("--transform and --no-compensate apply only to FCS files. Leave them out.")
    if len(arguments.files) > 1:
        return _read_tables(arguments, roles, known)
    contents = read_file(arguments.files[0], arguments, sys.stdout)
    data = measurements(contents.typed, arguments.columns, roles, arguments, known=known)
    samples = None if arguments.samples is None else contents.names_in(arguments.samples)
    return Sources(contents.without_written(data.columns), data, samples)
