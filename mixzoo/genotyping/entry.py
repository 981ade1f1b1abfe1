"""`call_genotypes`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.genotyping.request import open_request
from mixzoo.genotyping.running import genotype, results_folder
from mixzoo.models.memory import require_memory
from mixzoo.results.verdict import MixzooWarning

_BYTES_PER_CELL = 32  # in the parts, and again once they are joined
_Path = str | os.PathLike[str]


def call_genotypes(
    table: pd.DataFrame | _Path | Sequence[_Path],
    *,
    threshold: float = 0.95,
    executor: Executor | Any = None,
    out: _Path | None = None,
    sex: pd.Series | pd.DataFrame | Mapping[Any, Any] | _Path | None = None,
    manifest: pd.DataFrame | _Path | None = None,
    plink: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Call genotypes from the two intensities of each sample at each SNP.

    Where the clusters lie is learned from each SNP, and from the others in the table.

    Parameters
    ----------
    table
        A long table with the columns ``snp``, ``sample``, ``x`` and ``y``, or the path of one or of an
        Illumina Final Report, or a list of such paths. ``x`` is the intensity of the A allele, and ``y`` of B;
        Illumina's ``Theta`` and ``R`` may stand in for them. A column ``chromosome`` marks X, Y, XY and MT.
    threshold
        The least probability at which a genotype is called.
    executor
        A `concurrent.futures` executor or a Dask client; by default, local processes for a large table.
    out
        A folder for ``calls.csv``, ``snps.csv`` (quality per SNP) and ``report.html``. An interrupted run
        resumes from what it left there.
    sex
        A Series from sample to M or F, or a table of ``sample`` and ``sex``, or its path. A sex that is not
        given is inferred from X and Y, and one that they contradict is warned of.
    manifest
        A table of ``snp``, ``chromosome`` and ``position``, and optionally ``allele_a`` and ``allele_b``, or
        its path.
    plink
        Whether to write ``calls.bed``, ``calls.bim`` and ``calls.fam`` into ``out`` too.
    **options
        ``columns``, which maps roles to other names; ``cores``; ``progressbar``; ``random_seed`` (default 0),
        which picks the SNPs that teach the prior if there are over 1000; and the options of `read_table`.

    Returns
    -------
    DataFrame
        The rows in their order, with ``call`` (the count of B alleles, missing for no call) and the
        ``probability`` of the likeliest genotype, which is missing where there is no signal. If chromosomes
        are given, ``copies`` is 2, 1 (the call is then 0 or 2) or 0 (it is missing), and ``attrs["sex"]`` maps
        each sample's name to the sex that was used.

    Examples
    --------
    >>> table = {"snp": "rs1", "sample": list("abcde"), "x": [2, 2.1, 1, 0.1, 0], "y": [0.1, 0.1, 1, 2, 0]}
    >>> mixzoo.call_genotypes(table)["call"].tolist()
    [0, 0, 1, 2, <NA>]
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}.")
    request = open_request(table, threshold, sex, manifest, plink, options)
    if plink and out is None:
        raise ValueError("plink=True writes files, so it needs a folder. Give out= too.")
    source = request.source
    if source.paths:
        require_memory(
            _BYTES_PER_CELL * source.rough_rows * (len(source.labels) + 2),
            f"A table of about {source.rough_rows:,} calls",
            "Run `mixzoo genotype FILE`, which writes the calls as it goes.",
        )
    folder = None if out is None else results_folder(Path(out).expanduser(), request, True, "call_genotypes")
    parts: list[pd.DataFrame] = []
    outcome = genotype(request, executor, folder, parts.append)
    for text in outcome.warnings:
        warnings.warn(text, MixzooWarning, stacklevel=2)
    calls = pd.concat(parts, ignore_index=bool(source.paths))
    calls.attrs = {"notes": outcome.notes}
    if outcome.sexes is not None:
        calls.attrs["sex"] = dict(zip(outcome.sexes["sample"], outcome.sexes["sex"], strict=True))
    return calls
