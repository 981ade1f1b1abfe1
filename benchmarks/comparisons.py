"""How often `compare` finds what is there, and what is not, in simulated cohorts with known labels."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from mixzoo.results.comparison import compare_shares
from mixzoo.results.study_design import read_design

SIZES = (2, 3, 2, 1.5, 1, 0.7, 0.5, 0.3)  # of the populations; the first is the one that changes
COHORTS = {
    "6 against 6": {},
    "3 against 9": {"arms": (3, 9)},
    "a rare population (0.3%)": {"sizes": (0.03, *SIZES[1:])},
}


def compare_cohort(rng, fold, arms=(6, 6), sizes=SIZES, rows=1500, deviation=0.25):
    treated = np.repeat([False, True], arms)
    amounts = sizes * rng.lognormal(0, deviation, (treated.size, len(sizes)))
    amounts[treated, 0] *= fold
    counts = rng.multinomial(rows, amounts / amounts.sum(axis=1, keepdims=True)).astype(float)
    design = read_design(pd.DataFrame({"treated": treated}), range(treated.size), "treated")
    return compare_shares(counts, 0 * counts, design, 0.1)


def calibration(fold, cohorts=100, **options):
    rng = np.random.default_rng(0)
    tables = [compare_cohort(rng, fold, **options) for _ in range(cohorts)]
    changed, lower, upper = (
        np.array([table[name] for table in tables]) for name in ("changed", "lower", "upper")
    )
    return {
        "any finding": changed.any(axis=1).sum(),
        "found": changed[:, 0].sum(),
        "others in each": changed[:, 1:].sum(axis=1).mean(),
        "covered": ((lower[:, 0] <= np.log2(fold)) & (np.log2(fold) <= upper[:, 0])).sum(),
    }


def comparisons(folder: Path) -> None:
    rows = [
        (name, fold, *calibration(fold, **own).values())
        for name, own in COHORTS.items()
        for fold in (1, 2, 3)
    ]
    header = [
        "Cohort",
        "Fold",
        "Any finding",
        "That population found",
        "Other findings in each",
        "Interval covers",
    ]
    print_table("compare, in 100 simulated cohorts", header, rows)
