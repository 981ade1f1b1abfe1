"""Prior means for the components, from the command line."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.priors.prior import ConjugateNormal
from mixzoo.models.table import as_table
from mixzoo.tables import read_table


def add_means_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--means",
        help='prior means, one row for each component: "1,2;5,6", or a file with the same column names',
    )
    parser.add_argument(
        "--means-strength", type=float, metavar="ROWS", help="how many rows they are worth (default: 1)"
    )


def _read_means(text: str, columns: list[str]) -> np.ndarray:
    try:
        rows = [[float(cell) for cell in row.split(",")] for row in text.strip("; ").split(";")]
    except ValueError:
        if not Path(text).is_file():
            raise ValueError(f'--means must be numbers, as in "1,2;5,6", or a file; got {text!r}.') from None
        table = read_table(text).rename(columns=str)
        if absent := [name for name in columns if name not in table]:
            raise ValueError(
                f"{text} lacks the columns {absent}; give a mean for each column that is fitted."
            ) from None
        rows = as_table(table[columns], categorical=None).values.tolist()
    if any(len(row) != len(columns) for row in rows) or not np.isfinite(rows).all():
        raise ValueError(
            f"Each row of --means needs {len(columns)} numbers, for {', '.join(columns)}. Part rows with ';'."
        )
    return np.array(rows)


def means_options(data: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, Any]:
    """It sets `arguments.k`, if that was not given."""
    if arguments.means is None:
        if arguments.means_strength is not None:
            raise ValueError("--means-strength needs --means.")
        return {}
    means = _read_means(arguments.means, list(map(str, data.columns)))
    if arguments.k not in (None, [len(means)]):
        raise ValueError(
            f"--means has {len(means)} rows, one for each component; give --k {len(means)}, or no --k."
        )
    arguments.k = [len(means)]
    strength = 1.0 if arguments.means_strength is None else arguments.means_strength
    return {"priors": {"mu": ConjugateNormal(means, strength)}}
