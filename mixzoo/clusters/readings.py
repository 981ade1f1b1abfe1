"""The evidence for each cut of a tree."""

import numpy as np
import pandas as pd

from mixzoo.clusters.tree import Tree

_CLEARER = 3.0  # a coarser cut is a reading if its valleys hold this many times less density than the rest
_DOUBTFUL = 0.15  # and a finer one is if its weakest valley is at least this deep


def describe_cuts(tree: Tree, natural: int) -> pd.DataFrame:
    """By k: the shallowest valley that parts its clusters, the deepest inside one, and whether it is a reading."""
    depths = np.maximum([merge.valley for merge in tree.merges], 0)
    done = np.arange(len(depths), -1, -1)
    table = pd.DataFrame(
        {
            "valley_between": [depths[count:].min() if count < depths.size else np.nan for count in done],
            "valley_within": [depths[:count].max() if count else np.nan for count in done],
        },
        pd.RangeIndex(tree.fewest, tree.components + 1, name="k"),
    )
    clarity = (1 - table["valley_within"]) / (1 - table["valley_between"])
    coarser = clarity[(table.index < natural) & (clarity >= _CLEARER)].nlargest(1).index
    finer = table.index[(table.index == natural + 1) & (table["valley_between"] >= _DOUBTFUL)]
    return table.assign(supported=table.index.isin([natural, *coarser, *finer]))


def reading_notes(cuts: pd.DataFrame, k: int, natural: int) -> list[str]:
    notes = []
    for other in cuts.index[cuts["supported"]].drop(k, errors="ignore"):
        between, within = cuts.loc[other, ["valley_between", "valley_within"]]
        if other == natural:
            notes.append(f"Left to itself, the rule finds {other}: see at({other}).")
        elif other < natural:
            notes.append(
                f"The data supports a second reading: {other} broader clusters, whose valleys are at least "
                f"{between:.2f} deep, against at most {within:.2f} inside them. See at({other}), or give k = {other}."
            )
        else:
            notes.append(
                f"The data weakly supports a second reading: {other} clusters, two of them parted by a valley only "
                f"{between:.2f} deep. See at({other}), or give k = {other}."
            )
    return notes
