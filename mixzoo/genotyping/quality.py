"""The table of SNPs, and which of them to distrust."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixzoo.genotyping.prior import INBRED

LEAST_CALL_RATE, LEAST_SEPARATION, LEAST_P = 0.95, 2.0, 1e-6
TOO_MANY_CLUSTERS = "more than three clusters"
_POLYPLOID_SHARE = 0.2  # of the SNPs that show several clusters


@dataclass(frozen=True)
class Outcome:
    snps: pd.DataFrame
    sexes: pd.DataFrame | None  # by sample, if there are SNPs on X or Y
    notes: list[str]
    warnings: list[str]


def snp_table(quality: np.ndarray, names: list[str], inbreeding: float) -> pd.DataFrame:
    table = pd.DataFrame(quality).assign(snp=names)
    peaks = table.pop("peaks")
    faults = {
        "low call rate": table["call_rate"] < LEAST_CALL_RATE,
        "clusters overlap": table["separation"] < LEAST_SEPARATION,
        "not in equilibrium": (table["hardy_weinberg_p"] < LEAST_P) & (inbreeding <= INBRED),
        TOO_MANY_CLUSTERS: peaks > 3,
    }
    flags = pd.Series("", table.index)
    for fault, found in faults.items():
        flags += np.where(found, f"; {fault}", "")
    return table.assign(flags=flags.str.removeprefix("; "), peaks=peaks)


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    ranked = table.assign(sound=table["flags"] == "").sort_values(["sound", "call_rate", "separation"])
    return ranked.drop(columns="sound")


def headline(table: pd.DataFrame) -> str:
    rate = table[["AA", "AB", "BB"]].to_numpy().sum() / max(table["samples"].sum(), 1)
    flagged = (table["flags"] != "").sum()
    return f"Called {rate:.2%} of {table['samples'].sum():,} genotypes at {len(table):,} SNP(s); {flagged:,} flagged."


def cautions(table: pd.DataFrame, inbreeding: float) -> list[str]:
    found = []
    if table["samples"].max() == 1 < len(table):
        found.append("Every SNP has one sample, so the calls rest on the broad prior alone.")
    if (crowded := (table["peaks"] > 3).sum()) > _POLYPLOID_SHARE * (table["peaks"] > 1).sum():
        found.append(
            f"{crowded:,} of {len(table):,} SNP(s) show {TOO_MANY_CLUSTERS}, as a polyploid's do. "
            "Only three genotypes are called, so do not use the calls of those SNPs."
        )
    elif (table["flags"] != "").sum() > max(len(table) / 2, 2):
        found.append(
            "Most SNPs are flagged for a low call rate, overlap or disequilibrium. Check that x and y are the two "
            "alleles' intensities, and not their logarithms, and look at the report's plots."
        )
    if inbreeding > INBRED:
        found.append(
            f"Heterozygotes are scarce (F = {inbreeding:.2f}), so the samples were taken as inbred lines, "
            "and no SNP is flagged for disequilibrium."
        )
    return found
