"""The chromosomes' names, and how many copies of each a sample has."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixzoo.tables.cells import is_missing

#: The pseudo-autosomal XY is an autosome, as is a SNP that has no place.
AUTOSOME, X, Y, MT = range(4)
UNKNOWN, MALE, FEMALE = range(3)  # as PLINK numbers them
SEX_LETTERS = np.array(["", "M", "F"])
PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
_SPELLINGS = {
    **{name: name for name in ("X", "Y", "XY", "MT")},
    **dict.fromkeys(("M", "MITO", "MTDNA", "MITOCHONDRIA", "MITOCHONDRIAL", "MITOCHONDRION"), "MT"),
    **dict.fromkeys(("PAR", "PAR1", "PAR2", "X/Y", "X,Y", "X;Y"), "XY"),
}
#: By kind of chromosome, and sex. Where that is unknown, X is called with two copies and Y is not called.
_COPIES = np.array([[2, 2, 2], [2, 1, 2], [0, 1, 0], [1, 1, 1]])


def _standard_name(written: str) -> str:
    name = re.sub(r"(?i)^chr(?:om(?:osome)?)?[ _]?", "", unicodedata.normalize("NFKC", written).strip(" ."))
    if number := re.fullmatch(r"(\d+)(?:[.,]0*)?", name, re.ASCII):
        return number[1].lstrip("0")
    return "" if is_missing(name) else _SPELLINGS.get(name.upper(), written.strip())


def standard_names(written: Iterable[str]) -> list[str]:
    """1, 2, ..., X, Y, XY and MT however they are spelled, "" for 0 or none, and any other as it is."""
    return [_standard_name(name) for name in written]


def kinds_of(chromosomes: pd.Series) -> np.ndarray:
    return np.select([chromosomes == name for name in ("X", "Y", "MT")], [X, Y, MT], AUTOSOME)


def may_be_plink_codes(chromosomes: pd.Series) -> bool:
    """Whether 23 to 26 could stand for X, Y, XY and MT. In sheep or cotton they are autosomes."""
    names = set(chromosomes.unique())
    highest = max((int(name) for name in names if name.isdecimal()), default=0)
    return str(highest) in PLINK_CODES and not names & {"X", "Y"}


@dataclass(frozen=True)
class Ploidy:
    kinds: np.ndarray  # of chromosome, by SNP
    sexes: np.ndarray  # by sample
    lacks_y: np.ndarray  # by sample: whatever its stated sex, it shows only background there

    def applied(self, readings: np.ndarray) -> np.ndarray:
        """The readings, given their copies in place."""
        kinds, sexes = self.kinds[readings["snp"]], self.sexes[readings["sample"]]
        readings["copies"] = _COPIES[kinds, sexes]
        readings["sure"] = (sexes != UNKNOWN) | (kinds == AUTOSOME) | (kinds == MT)
        readings["brightness"][(kinds == Y) & (sexes == MALE) & self.lacks_y[readings["sample"]]] = np.nan
        return readings
