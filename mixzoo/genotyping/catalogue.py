"""The SNPs and samples that a table names, and what it says of each SNP."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mixzoo.genotyping.chromosomes import standard_names
from mixzoo.genotyping.columns import as_names, distinct_names
from mixzoo.genotyping.intensities import Intensities


def encode(cells: pd.Series, codes: dict[str, int]) -> np.ndarray:
    """Each cell's code. A new name gets the next one."""
    places, names = distinct_names(cells)
    return np.array([codes.setdefault(name, len(codes)) for name in names], int)[places]


@dataclass
class Catalogue:
    """Codes count from 0 in order of first appearance. The lists hold text, by the SNPs' codes."""

    snps: dict[str, int] = field(default_factory=dict)
    samples: dict[str, int] = field(default_factory=dict)
    chromosomes: list[str] = field(default_factory=list)
    positions: list[str] = field(default_factory=list)
    alleles: list[str] = field(default_factory=list)

    def enter(self, part: pd.DataFrame, source: Intensities) -> tuple[np.ndarray, np.ndarray]:
        """The codes of each row's SNP and sample."""
        snps = encode(source.names(part, "snp"), self.snps)
        new = np.flatnonzero(snps >= len(self.chromosomes))
        firsts = part.iloc[new[np.unique(snps[new], return_index=True)[1]]]
        self.positions += as_names(source.names(firsts, "position")).tolist()
        self.alleles += as_names(source.names(firsts, "alleles")).tolist()
        self.chromosomes += [""] * len(firsts)
        if "chromosome" in source.columns:
            self._place(snps, source.names(part, "chromosome"))
        return snps, encode(source.names(part, "sample"), self.samples)

    def _place(self, snps: np.ndarray, cells: pd.Series) -> None:
        places, names = distinct_names(cells)
        names = standard_names(names)
        for pair in pd.unique(snps * len(names) + places).tolist():
            snp, place = divmod(pair, len(names))
            known, name = self.chromosomes[snp], names[place]
            if name and known and name != known:
                raise ValueError(
                    f"The SNP {list(self.snps)[snp]!r} is on chromosome {known} in one row and on {name} in "
                    "another. Give each SNP its own name, and one chromosome."
                )
            self.chromosomes[snp] = known or name
