"""The checked arguments of a run, from Python or the command line."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any

from mixzoo.fitting.settings import Settings
from mixzoo.genotyping.annotation import Annotation, read_manifest, read_sexes
from mixzoo.genotyping.intensities import Intensities
from mixzoo.genotyping.readings import READING as READING_RECORD
from mixzoo.models.building import check_flag
from mixzoo.tables.options import Options, checked_options

_RUNNING, READING = ("random_seed", "cores", "progressbar"), tuple(field.name for field in fields(Options))


@dataclass(frozen=True)
class CallRequest:
    source: Intensities
    annotation: Annotation
    threshold: float
    plink: bool
    settings: Settings
    files: list[Path]  # all that it reads

    @property
    def has_chromosomes(self) -> bool:
        return "chromosome" in self.source.columns or self.annotation.manifest is not None

    def fingerprint(self) -> str:
        """Changes when the calls could, or the form in which they wait on disk."""
        inputs = self.source.fingerprint(), self.annotation.fingerprint()
        return repr((*inputs, self.threshold, self.settings.random_seed, version("mixzoo"), READING_RECORD))


def _checked_threshold(threshold: Any) -> float:
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 <= float(threshold) <= 1:
        raise ValueError(f"--threshold (threshold=) is a probability, from 0 to 1; got {threshold!r}.")
    return float(threshold)


def _open_source(table: Any, options: Mapping[str, Any]) -> Intensities:
    columns = options.get("columns") or {}
    if not isinstance(columns, Mapping):
        raise TypeError(f"columns maps roles to names, as in {{'x': 'FAM', 'y': 'VIC'}}; got {columns!r}.")
    return Intensities(
        table, columns, checked_options(**{name: options[name] for name in READING if name in options})
    )


def open_request(
    table: Any, threshold: Any, sex: Any, manifest: Any, plink: Any, options: Mapping[str, Any]
) -> CallRequest:
    threshold = _checked_threshold(threshold)
    check_flag("plink", plink)
    known = ("columns", *_RUNNING, *READING)
    if unknown := [name for name in options if name not in known]:
        raise TypeError(
            f"Unknown option {unknown[0]!r} for calling genotypes. The options are: {', '.join(known)}."
        )
    running: dict[str, Any] = {name: options[name] for name in _RUNNING if options.get(name) is not None}
    settings, source = Settings(**{"random_seed": 0, **running}), _open_source(table, options)
    if (sex is not None or plink) and "sample" not in source.columns:
        raise ValueError(
            f"{'--plink (plink=)' if plink else '--sex (sex=)'} needs each row's sample. "
            "Name that column with --sample (columns={'sample': ...})."
        )
    annotation = Annotation(
        None if sex is None else read_sexes(sex, source.columns["sample"]),
        None if manifest is None else read_manifest(manifest),
    )
    files = [Path(each).expanduser() for each in (sex, manifest) if isinstance(each, str | os.PathLike)]
    request = CallRequest(source, annotation, threshold, bool(plink), settings, source.paths + files)
    if sex is not None and not request.has_chromosomes and not plink:
        raise ValueError(
            "--sex (sex=) needs each SNP's chromosome. Add a column 'chromosome', or give --manifest (manifest=)."
        )
    return request
