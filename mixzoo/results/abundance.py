"""Each sample's share of each group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.results.grouping import Grouping
from mixzoo.results.new_rows import INTERVAL, SampleShares


def _table(names: Sequence[Any], **estimates: np.ndarray) -> pd.DataFrame:
    """From arrays of shape (samples, groups)."""
    k = estimates["share"].shape[1]
    keys = {"sample": pd.Series(names).repeat(k).array, "cluster": np.tile(range(k), len(names))}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in estimates.items()})


def abundance_table(found: Grouping) -> pd.DataFrame:
    if found.spec.samples is None:
        raise ValueError("abundance needs each row's sample. Fit again with samples=.")
    names, shares = found.spec.samples.names, found.sample_shares
    lower, upper = np.quantile(shares, INTERVAL, axis=(0, 1)) + (np.nan if found.run.method == "em" else 0)
    return found.with_names(_table(names, share=shares.mean(axis=(0, 1)), lower=lower, upper=upper))


def estimated_abundance(samples: Mapping[Any, SampleShares]) -> pd.DataFrame:
    lower, upper = np.stack([each.interval for each in samples.values()], axis=1)
    shares = np.array([each.shares for each in samples.values()])
    return _table([*samples], share=shares, lower=np.minimum(lower, shares), upper=np.maximum(upper, shares))
