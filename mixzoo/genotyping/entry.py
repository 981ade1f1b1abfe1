"""`call_genotypes`."""

import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.fitting.settings import Settings
from mixzoo.genotyping.intensities import Intensities
from mixzoo.genotyping.running import RESULTS, genotype
from mixzoo.models.memory import require_memory
from mixzoo.results.verdict import MixzooWarning
from mixzoo.tables.options import Options, checked_options

_RUNNING, READING = ("random_seed", "cores", "progressbar"), tuple(field.name for field in fields(Options))
_BYTES_PER_CELL = 32  # in the parts, and again once they are joined


def checked_threshold(threshold: Any) -> float:
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 <= float(threshold) <= 1:
        raise ValueError(f"--threshold (threshold=) is a probability, from 0 to 1; got {threshold!r}.")
    return float(threshold)


def open_request(table: Any, options: Mapping[str, Any]) -> tuple[Intensities, Settings]:
    known = ("columns", *_RUNNING, *READING)
    if unknown := [name for name in options if name not in known]:
        raise TypeError(
            f"Unknown option {unknown[0]!r} for calling genotypes. The options are: {', '.join(known)}."
        )
    columns = options.get("columns") or {}
    if not isinstance(columns, Mapping):
        raise TypeError(f"columns maps roles to names, as in {{'x': 'FAM', 'y': 'VIC'}}; got {columns!r}.")
    running: dict[str, Any] = {name: options[name] for name in _RUNNING if options.get(name) is not None}
    settings = Settings(**{"random_seed": 0, **running})
    reading = checked_options(**{name: options[name] for name in READING if name in options})
    return Intensities(table, columns, reading), settings


def call_genotypes(
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    threshold: float = 0.95,
    executor: Executor | Any = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Call genotypes from the two intensities of each sample at each SNP.

    Where the clusters lie is learned from each SNP, and from the others in the table.

    Parameters
    ----------
    table
        A long table with the columns ``snp``, ``sample``, ``x`` and ``y``, or the path of one or of an
        Illumina Final Report. ``x`` is the intensity of the A allele, and ``y`` of B.
    threshold
        The least probability at which a genotype is called.
    executor
        A `concurrent.futures` executor or a Dask client; by default, local processes for a large table.
    out
        A folder for ``calls.csv``, ``snps.csv`` (quality per SNP) and ``report.html``. An interrupted run
        resumes from what it left there.
    **options
        ``columns``, which maps roles to other names; ``cores``; ``progressbar``; ``random_seed`` (default 0),
        which picks the SNPs that teach the prior if there are over 1000; and the options of `read_table`.

    Returns
    -------
    DataFrame
        The rows in their order, with ``call`` (the count of B alleles, missing for no call) and the
        ``probability`` of the likeliest genotype, which is missing where there is no signal.

    Examples
    --------
    >>> table = {"snp": "rs1", "sample": list("abcde"), "x": [2, 2.1, 1, 0.1, 0], "y": [0.1, 0.1, 1, 2, 0]}
    >>> mixzoo.call_genotypes(table)["call"].tolist()
    [0, 0, 1, 2, <NA>]
    """
    threshold = checked_threshold(threshold)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}.")
    source, settings = open_request(table, options)
    folder = None if out is None else Path(out).expanduser()
    if source.path:
        if folder and source.path.resolve() in [(folder / name).resolve() for name in RESULTS]:
            raise ValueError(
                f"The results would replace the input, {str(source.path)!r}. Choose another out."
            )
        require_memory(
            _BYTES_PER_CELL * source.rough_rows * (source.width + 2),
            f"A table of about {source.rough_rows:,} calls",
            "Run `mixzoo genotype FILE`, which writes the calls as it goes.",
        )
    parts: list[pd.DataFrame] = []
    outcome = genotype(source, threshold, executor, folder, settings, parts.append)
    for text in outcome.warnings:
        warnings.warn(text, MixzooWarning, stacklevel=2)
    calls = pd.concat(parts, ignore_index=source.path is not None)
    calls.attrs = {"notes": outcome.notes}
    return calls
