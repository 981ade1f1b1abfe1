"""Calls as PLINK 1's binary files. The first allele is B, so PLINK counts what `call` does."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from mixzoo.genotyping.readings import rows_by_snp
from mixzoo.genotyping.shelves import Shelves
from mixzoo.tables import atomic_path
from mixzoo.tables.cells import is_missing

PLINK_FILES = ("calls.bed", "calls.bim", "calls.fam")
_SNP_MAJOR = b"\x6c\x1b\x01"
_MISSING = 0b01
_BITS = np.array([0b11, 0b10, 0b00, _MISSING], np.uint8)  # by call, with NO_CALL last
_AFTER_NUMBERS = ("X", "Y", "XY", "MT")


def _words(names: list[str], kind: str) -> list[str]:
    """PLINK splits its lines at blanks, and takes 0 for no name."""
    words = ["00" if name == "0" else re.sub(r"\s", "_", name) for name in names]
    if len(set(words)) < len(words):
        word = Counter(words).most_common(1)[0][0]
        raise ValueError(f"Spelled as PLINK allows, two {kind} would be {word!r}. Rename one.")
    return words


def _rank(chromosome: str) -> tuple[int, int, str]:
    if chromosome.isdecimal():
        return 0, int(chromosome), ""
    return (1, _AFTER_NUMBERS.index(chromosome), "") if chromosome in _AFTER_NUMBERS else (2, 0, chromosome)


def _refuse_repeats(shelves: Shelves) -> None:
    snps, samples = list(shelves.catalogue.snps), list(shelves.catalogue.samples)
    if "" in samples:
        raise ValueError("--plink needs every row's sample. Fill that column, or name it with --sample.")
    for shelf in range(shelves.count):
        readings = shelves.readings(shelf)
        pairs = pd.Index(readings["snp"].astype(np.int64) * len(samples) + readings["sample"])
        if pairs.has_duplicates:
            snp, sample = divmod(pairs[pairs.duplicated()][0], len(samples))
            raise ValueError(
                f"The sample {samples[sample]!r} has several rows at the SNP {snps[snp]!r}, and PLINK holds one "
                "call. Give each replicate its own name, or leave out --plink."
            )


class PlinkWriter:
    """Made before the calling, so that what PLINK cannot hold is refused early. `snps` is a `snp_map`."""

    def __init__(self, shelves: Shelves, snps: pd.DataFrame) -> None:
        _refuse_repeats(shelves)
        self._shelves = shelves
        self._samples = _words(list(shelves.catalogue.samples), "samples")
        self._snps = snps.reset_index(drop=True).assign(snp=_words(snps.index.tolist(), "SNPs"))
        # A lone dash is the allele of a deletion.
        unnamed = {
            name
            for name in pd.unique(snps[["allele_a", "allele_b"]].to_numpy().ravel())
            if name != "-" and is_missing(name)
        }
        self._lettered = self._snps[["allele_a", "allele_b"]].isin(unnamed).any(axis=1)
        self._snps.loc[self._lettered, ["allele_a", "allele_b"]] = "A", "B"

    def notes(self) -> list[str]:
        catalogue, notes = self._shelves.catalogue, []
        if unplaced := ((self._snps["chromosome"] == "") | (self._snps["position"] == 0)).sum():
            notes.append(
                f"{unplaced:,} SNP(s) have 0 for their chromosome or position in calls.bim. --manifest gives them."
            )
        if lettered := self._lettered.sum():
            notes.append(
                f"{lettered:,} SNP(s) have the alleles A and B in calls.bim. --manifest can name them."
            )
        if self._samples != list(catalogue.samples) or self._snps["snp"].tolist() != list(catalogue.snps):
            notes.append("In PLINK's files, a blank in a name is written as _, and the name 0 as 00.")
        return notes

    def write(self, folder: Path, chromosomes: pd.Series, sexes: np.ndarray) -> None:
        """PLINK needs each chromosome's SNPs together, and in order."""
        names = chromosomes.replace("", "0")
        ranks = {name: place for place, name in enumerate(sorted(names.unique(), key=_rank))}
        order = np.lexsort((self._snps["position"], names.map(ranks)))
        bim = self._snps.assign(chromosome=names.to_numpy(), centimorgans=0).iloc[order]
        bim = bim[["chromosome", "snp", "centimorgans", "position", "allele_b", "allele_a"]]
        fam = [(name, name, 0, 0, sex, -9) for name, sex in zip(self._samples, sexes, strict=True)]
        self._write_bed(folder / "calls.bed", np.argsort(order))
        for name, rows in (("calls.bim", bim.itertuples(index=False)), ("calls.fam", fam)):
            with (
                atomic_path(folder / name) as temporary,
                temporary.open("w", encoding="utf-8", newline="\n") as file,
            ):
                file.writelines("\t".join(str(cell).replace(" ", "_") for cell in row) + "\n" for row in rows)

    def _write_bed(self, path: Path, lines: np.ndarray) -> None:
        """`lines` are the SNPs' places in the .bim file. Each has four samples to a byte, the first lowest."""
        width = -(-len(self._samples) // 4)
        blank = (_MISSING * (np.arange(4 * width) < len(self._samples))).astype(np.uint8)
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            file.write(_SNP_MAJOR)
            for shelf in range(self._shelves.count):
                readings, calls = self._shelves.readings(shelf), self._shelves.calls(shelf)["call"]
                for rows in rows_by_snp(readings):
                    bits = blank.copy()
                    bits[readings["sample"][rows]] = _BITS[calls[rows]]
                    file.seek(len(_SNP_MAJOR) + width * int(lines[readings["snp"][rows[0]]]))
                    file.write((bits[::4] | bits[1::4] << 2 | bits[2::4] << 4 | bits[3::4] << 6).tobytes())
