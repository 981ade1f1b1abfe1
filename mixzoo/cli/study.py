"""The flags for what else is known of the rows: columns of the data, or of a design with a row for each sample."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.cli.model_flags import column_list
from mixzoo.cli.sources import sample_names
from mixzoo.results.confounding import column_cautions
from mixzoo.results.study_design import rows_of_samples
from mixzoo.tables import choose_columns
from mixzoo.tables.contents import Contents
from mixzoo.tables.names import listed
from mixzoo.tables.options import checked_options
from mixzoo.tables.read import read_contents

_COVARIATES = {
    "adjust_for": "covariates with the same effect in every component",
    "regress_on": "covariates with their own slopes in each component",
    "weights_on": "covariates on which the chance of each component depends",
}
_SAMPLE = "sample"
_SAMPLE_COLUMNS = (_SAMPLE, "sample_id", "file", "filename", "file_name")


def flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def _pairs(text: str) -> dict[str, str]:
    pairs = [entry.split("=") for entry in column_list(text)]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ArgumentTypeError(f"{text!r} is not like value=error, or a=a_err,b=b_err")
    return {value.strip(): error.strip() for value, error in pairs}


def add_study_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what else is known of a row (columns of FILE, or of --design)")
    group.add_argument(
        "--design", type=Path, metavar="FILE", help="a table with a row for each sample or file"
    )
    group.add_argument(
        "--batches", metavar="COLUMN", help="each row's batch, which shifts and stretches each column"
    )
    for option, meaning in _COVARIATES.items():
        group.add_argument(flag_of(option), type=column_list, metavar="COLUMNS", help=meaning)
    group.add_argument(
        "--errors",
        type=_pairs,
        default={},
        metavar="VALUE=ERROR",
        help="the columns of known standard errors: a=a_err,b=b_err",
    )


def _sample_meant(entry: str, files: dict[str, Path]) -> str:
    """A design may name a file, with or without its ending or its folders."""
    parts = PureWindowsPath(entry).parts  # which reads either slash
    meant = [
        name
        for name, path in files.items()
        if parts
        in (path.absolute().parts[-len(parts) :], path.absolute().with_suffix("").parts[-len(parts) :])
    ]
    meant = meant or [name for name, path in files.items() if parts and parts[-1] == path.name]
    return meant[0] if entry not in files and len(meant) == 1 else entry


def _read_design(arguments: Namespace, paths: Sequence[Path]) -> pd.DataFrame:
    """Its samples are in the column `sample` or one of a like name, or else in the first."""
    contents = read_contents(arguments.design, checked_options())
    columns = {str(name).casefold(): name for name in contents.typed}
    naming = next((columns[name] for name in _SAMPLE_COLUMNS if name in columns), contents.typed.columns[0])
    named = [name for name in (arguments.batches, getattr(arguments, "pair", None)) if name in contents.typed]
    design = contents.typed.assign(**{str(name): contents.names_in(name) for name in named})
    files = dict(zip(sample_names(paths), paths, strict=True))
    return design.assign(
        **{_SAMPLE: [_sample_meant(str(entry), files) for entry in contents.names_in(naming)]}
    )


@dataclass(frozen=True)
class Study:
    design: pd.DataFrame | None
    named: dict[str, list[str]]  # by option, its columns
    errors: dict[str, str] = field(default_factory=dict)  # by measurement, the column of its standard errors

    @classmethod
    def read(cls, arguments: Namespace, paths: Sequence[Path]) -> "Study":
        named = {"batches": [arguments.batches] if arguments.batches is not None else []}
        named |= {option: getattr(arguments, option) for option in _COVARIATES}
        named = {option: names for option, names in named.items() if names}
        if arguments.design is None:
            return cls(None, named, arguments.errors)
        if not named and getattr(arguments, "compare", None) is None:
            raise ValueError(
                "Nothing uses --design. Name its columns in --batches or another flag, or leave it out."
            )
        return cls(_read_design(arguments, paths), named, arguments.errors)

    @property
    def columns(self) -> list[str]:
        return [name for names in (*self.named.values(), self.errors.values()) for name in names]

    def _column(self, option: str, name: str, contents: Contents, samples: Any) -> Any:
        if self.design is not None and name in self.design and samples is not None:
            codes, names = pd.factorize(samples)
            if (codes < 0).any():
                raise ValueError(f"The sample is blank in data row {codes.argmin() + 1}. Fill it in.")
            column = rows_of_samples(self.design, names.tolist())[name]
            for sample in column.index[column.isna()]:
                raise ValueError(f"The design has no {name!r} for the sample {sample!r}. Fill it in.")
            if column.dtype.kind in "biuf":
                return column.to_numpy()[codes]
            places, levels = pd.factorize(column)
            return pd.Categorical.from_codes(places[codes], levels)
        if name in contents.typed:
            return contents.names_in(name) if option == "batches" else contents.typed[name].array
        if name == _SAMPLE and samples is not None:
            return samples
        if self.design is not None and name in self.design:
            raise ValueError("--design goes by sample. Give several files, or name a column in --samples.")
        others = "give --design" if self.design is None else f"the design has {listed([*self.design], 20)}"
        raise ValueError(
            f"{flag_of(option)} names the column {name!r}, but the data has {listed([*contents.typed], 20)}; {others}."
        )

    def by_row(self, contents: Contents, samples: Any, index: pd.Index) -> dict[str, Any]:
        """The options of a fit or a prediction. `samples` has each row's, or is None."""
        options: dict[str, Any] = {}
        for option, names in self.named.items():
            columns = {name: self._column(option, name, contents, samples) for name in names}
            options[option] = columns[names[0]] if option == "batches" else pd.DataFrame(columns, index)
            samples = options["batches"] if samples is None and option == "batches" else samples
        if self.errors:
            errors = choose_columns(contents.typed, dict.fromkeys(self.errors.values()))[0]
            options["errors"] = pd.DataFrame(
                {name: errors[own].to_numpy() for name, own in self.errors.items()}, index
            )
        return options


def note_set_aside(fit: Fit, labels: np.ndarray, table: pd.DataFrame, used: Collection[str | None]) -> None:
    """Give the fit a warning for each column that nothing uses, and that the clusters follow."""
    view = view_of(fit)
    unused = table.drop(columns=[*view.spec.table.columns, *used], errors="ignore")
    cautions = column_cautions(labels, unused)
    view.run = replace(view.run, cautions=(*view.run.cautions, *cautions))


def one_sample(name: str, rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(rows, np.int8), pd.Index([name]))
