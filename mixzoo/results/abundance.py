"""Each sample's share of each group."""

import numpy as np
import pandas as pd

from mixzoo.results.grouping import Grouping

INTERVAL = (0.05, 0.95)


def abundance_table(found: Grouping) -> pd.DataFrame:
    if found.spec.samples is None:
        raise ValueError("abundance needs each row's sample. Fit again with samples=.")
    names, shares = found.spec.samples.names, found.sample_shares
    lower, upper = np.quantile(shares, INTERVAL, axis=(0, 1)) + (np.nan if found.run.method == "em" else 0)
    estimates = {"share": shares.mean(axis=(0, 1)), "lower": lower, "upper": upper}
    keys = {"sample": pd.Series(names).repeat(found.k).array, "cluster": np.tile(range(found.k), len(names))}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in estimates.items()})
