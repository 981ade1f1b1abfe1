"""What a user knows beside the intensities: the samples' sexes, and the SNPs' places and alleles."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.genotyping.catalogue import Catalogue
from mixzoo.genotyping.chromosomes import FEMALE, MALE, UNKNOWN, standard_names
from mixzoo.genotyping.columns import (
    ALLELE_PAIR,
    NAMES,
    as_names,
    column_named,
    describing_columns,
    distinct_names,
    refuse,
)
from mixzoo.tables.cells import MISSING_NUMBERS
from mixzoo.tables.contents import Contents
from mixzoo.tables.names import ROW_NAME, listed
from mixzoo.tables.options import Options
from mixzoo.tables.streaming import TableStream

_SEXES = {
    **dict.fromkeys(("m", "male", "man", "1", "xy"), MALE),
    **dict.fromkeys(("f", "female", "woman", "w", "2", "xx"), FEMALE),
    **dict.fromkeys(("u", "unknown", "0", "-9", *MISSING_NUMBERS), UNKNOWN),
}
_MANIFEST_NAMES = {
    **NAMES,
    "snp": ("snpname", "snp", "snpid", "name", "probesetid", *NAMES["snp"], "id", "rowname"),
    "allele_a": ("allelea",),
    "allele_b": ("alleleb",),
}
_GROUP = "[,.' \u00a0\u202f]"  # between thousands


def _read_file[T](path: Path, interpret: Callable[[Iterable[Contents]], T]) -> T:
    try:
        return interpret(TableStream(path, Options()))
    except ValueError:
        # Among nothing but words the header is hard to tell, and no flag can say where it is.
        with suppress(ValueError):
            return interpret(TableStream(path, Options(header=1)))
        raise


def _read[T](source: Any, role: str, interpret: Callable[[Iterable[Contents]], T]) -> T:
    """A file's or a DataFrame's parts, interpreted. Errors say which table they are about."""
    is_file = isinstance(source, str | os.PathLike)
    if not is_file and not isinstance(source, pd.DataFrame):
        raise TypeError(f"{role} takes a table or the path of one; got {type(source).__name__}.")
    try:
        if is_file:
            return _read_file(Path(source).expanduser(), interpret)
        is_labelled = not source.index.equals(pd.RangeIndex(len(source))) or source.index.name is not None
        is_apart = is_labelled and not set(source.index.names) & set(source)
        frame = (
            source.reset_index(names=ROW_NAME if source.index.names == [None] else None)
            if is_apart
            else source
        )
        return interpret([Contents(frame, frame)])
    except ValueError as error:
        has_flags = any(f"--{name}" in str(error) for name in vars(Options()))
        advice = " Those flags apply to the intensities alone, so save this table as plain CSV." * has_flags
        raise ValueError(f"In --{role} ({role}=): {error}{advice}") from None


def _one_each(table: pd.DataFrame, key: str, what: str) -> pd.DataFrame:
    table = table[table[key] != ""].drop_duplicates()
    if (repeated := table[key][table[key].duplicated()]).size:
        raise ValueError(f"{repeated.iloc[0]!r} is listed twice, with different {what}. Keep one row.")
    return table.set_index(key)


def _stated_sexes(parts: Iterable[Contents], sample_column: Any) -> pd.Series:
    table = pd.concat([part.written for part in parts])
    sex = column_named(table, ("sex", "gender", "reportedsex", "statedsex"))
    usual = (*NAMES["sample"], "individualid", "subjectid", "id", "name", "rowname")
    sample = sample_column if sample_column in table else column_named(table, usual)
    if sample is None and table.shape[1] == 2:
        sample = next(label for label in table if label != sex)
    if sex is None or sample is None:
        raise ValueError(f"It needs the columns 'sample' and 'sex', but has {listed(list(table))}.")
    words = (
        pd.Series(as_names(table[sex]), dtype="str")
        .str.strip()
        .str.lower()
        .str.replace(r"(?<=\d)[.,]0+$", "", regex=True)
    )
    remedy = "Write M or F (or 1 and 2, as PLINK does), and leave an unknown sex blank"
    refuse(table[sex], ~words.isin(_SEXES).to_numpy(), 0, remedy)
    if "0" in set(words) and set(words) - MISSING_NUMBERS <= {"0", "1"}:
        raise ValueError(f"Column {sex!r} is coded with 0, which could be either sex or none. {remedy}.")
    stated = pd.DataFrame({"sample": as_names(table[sample]), "sex": words.map(_SEXES)})
    return _one_each(stated, "sample", "sexes")["sex"]


def read_sexes(sex: Any, sample_column: Any) -> pd.Series:
    """MALE, FEMALE or UNKNOWN, by sample."""
    if isinstance(sex, Mapping):
        sex = pd.DataFrame(sex) if any(map(pd.api.types.is_list_like, sex.values())) else pd.Series(sex)
    if isinstance(sex, pd.Series):
        sex = pd.DataFrame({"sample": sex.index, "sex": sex.to_numpy()})
    return _read(sex, "sex", lambda parts: _stated_sexes(parts, sample_column))


def _positions(cells: pd.Series, snps: np.ndarray) -> np.ndarray:
    """0 where unknown."""
    text = cells.astype("str").fillna("").str.strip()
    if text.str.fullmatch(rf"\d{{1,3}}(?:{_GROUP}\d{{3}}){{2,}}").any():  # a lone 1.234 could be centimorgans
        text = text.str.replace(rf"{_GROUP}(\d{{3}})\b", r"\1", regex=True)
    numbers = pd.to_numeric(text.mask(text.str.lower().isin(MISSING_NUMBERS), "0"), errors="coerce").to_numpy(
        float
    )
    if (wrong := np.flatnonzero(~((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))))).size:
        raise ValueError(
            f"The SNP {snps[wrong[0]]!r} has the position {text.iloc[wrong[0]]!r}. "
            "A position is a whole number of bases, or NA if it is unknown."
        )
    return numbers.astype(np.int64)


def _split_alleles(pairs: Any) -> dict[str, np.ndarray]:
    alleles = pd.Series(pairs, dtype="str").str.extract(ALLELE_PAIR).fillna("")
    alleles[alleles[0] == "N"] = ""  # N/A
    return {"allele_a": alleles[0].to_numpy(), "allele_b": alleles[1].to_numpy()}


def _manifest_part(part: Contents, columns: Mapping[str, Any]) -> pd.DataFrame:
    places, names = distinct_names(part.written[columns["chromosome"]])
    table = {
        "snp": as_names(part.written[columns["snp"]]),
        "chromosome": np.array(standard_names(names))[places],
    }
    if "position" in columns:
        table["position"] = _positions(part.typed[columns["position"]], table["snp"])
    if "allele_a" in columns:
        table |= {role: as_names(part.written[columns[role]]) for role in ("allele_a", "allele_b")}
    elif "alleles" in columns:
        table |= _split_alleles(part.written[columns["alleles"]])
    return pd.DataFrame(table)


def _manifest(parts: Iterable[Contents]) -> pd.DataFrame:
    tables: list[pd.DataFrame] = []
    for part in parts:
        if not tables:
            columns = describing_columns(part.written, _MANIFEST_NAMES)
            if not {"snp", "chromosome"} <= set(columns) or ("allele_a" in columns) != (
                "allele_b" in columns
            ):
                raise ValueError(
                    "It needs the columns 'snp', 'chromosome' and 'position', and both or neither of "
                    f"'allele_a' and 'allele_b', but has {listed(list(part.written))}."
                )
        tables.append(_manifest_part(part, columns))
    return _one_each(pd.concat(tables), "snp", "places or alleles")


def read_manifest(manifest: Any) -> pd.DataFrame:
    """By SNP: `chromosome`, and those of `position`, `allele_a` and `allele_b` that it has."""
    return _read(manifest, "manifest", _manifest)


def unlisted(names: Iterable[str], known: pd.Index, role: str, kind: str) -> list[str]:
    """The names that the table given as `role` lacks. It must have some."""
    wanted = pd.Index(list(names), dtype="str")
    absent = wanted[~wanted.isin(known)].tolist()
    if len(absent) == len(wanted):
        raise ValueError(
            f"--{role} ({role}=) has none of the {kind}: it names {listed(known.tolist(), 3)}, "
            f"but the intensities name {listed(absent, 3)}. Spell them alike."
        )
    return absent


@dataclass(frozen=True)
class Annotation:
    """What `read_sexes` and `read_manifest` give, or None."""

    sexes: pd.Series | None
    manifest: pd.DataFrame | None

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for table in (self.sexes, self.manifest):
            digest.update(b"none" if table is None else pd.util.hash_pandas_object(table).to_numpy())
        return digest.hexdigest()


def snp_map(catalogue: Catalogue, manifest: pd.DataFrame | None, whole: bool) -> pd.DataFrame:
    """By SNP: `chromosome`, and if `whole` also `position` and the alleles. The manifest has the last word."""
    snps = pd.DataFrame({"chromosome": catalogue.chromosomes}, pd.Index(list(catalogue.snps), dtype="str"))
    given = pd.DataFrame() if manifest is None else manifest[manifest.index.isin(snps.index)]
    if whole:
        cells = pd.Series(catalogue.positions, snps.index, "str", name="position")
        cells[given.index if "position" in given else []] = ""
        snps = snps.assign(
            position=_positions(cells, snps.index.to_numpy()), **_split_alleles(catalogue.alleles)
        )
    for name in snps.columns.intersection(given.columns):
        snps.loc[given.index, name] = given[name]
    return snps
