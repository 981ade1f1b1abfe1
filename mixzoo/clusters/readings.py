"""The evidence for each cut of a tree, as a table and in words."""

import numpy as np
import pandas as pd

from mixzoo.clusters.consensus import RIVAL, Consensus

SURE = 0.9  # a probability, or a support, from which nothing is left open
_CLEARER = 3.0  # a coarser cut is a reading if its valleys hold this many times less density than the rest
_DOUBTFUL = 0.15  # without probabilities, the next finer one is if its weakest valley is at least this deep
_NUMBERS_NAMED = 4


def describe_cuts(found: Consensus) -> pd.DataFrame:
    """By k: the shallowest valley that parts its clusters, the deepest inside one, and whether it is a reading."""
    tree, natural = found.tree, found.natural
    depths = np.maximum([merge.valley for merge in tree.merges], 0)
    done = np.arange(len(depths), -1, -1)
    table = pd.DataFrame(
        {
            "valley_between": [depths[count:].min() if count < depths.size else np.nan for count in done],
            "valley_within": [depths[:count].max() if count else np.nan for count in done],
        },
        pd.RangeIndex(tree.fewest, tree.components + 1, name="k"),
    )
    left = 1 - table.clip(upper=found.rule.gap)
    clarity = left["valley_within"] / left["valley_between"]
    coarser = clarity[(table.index < natural) & (clarity >= _CLEARER)].nlargest(1).index
    table["supported"] = table.index.isin([natural, *coarser])
    if found.k_probabilities is None:
        table["supported"] |= (table.index == natural + 1) & (table["valley_between"] >= _DOUBTFUL)
    else:
        table["probability"] = [found.k_probabilities.get(k, 0.0) for k in table.index]
        table["supported"] |= table["probability"] >= RIVAL
    return table


def describe_number(found: Consensus, mixture: str) -> list[str]:
    """How sure the number of clusters is. `mixture` says what that is conditional on."""
    if found.k_probabilities is None:
        return []
    ranked = sorted(found.k_probabilities.items(), key=lambda pair: -pair[1])
    given = f"given this {mixture} and valleys deeper than {found.rule.deep}"
    if ranked[0][1] >= SURE:
        return [f"The number of clusters is {ranked[0][0]} with probability {ranked[0][1]:.2f}, {given}."]
    listed = ", ".join(f"{k} with probability {chance:.2f}" for k, chance in ranked[:_NUMBERS_NAMED])
    return [
        f"The number of clusters is in doubt: {listed}{', and others' * (len(ranked) > _NUMBERS_NAMED)}, {given}. "
        "at(k) gives each, and a low support marks the clusters in question."
    ]


def describe_readings(cuts: pd.DataFrame, k: int, natural: int) -> list[str]:
    """Of the supported cuts other than k, but for the rivals that `describe_number` lists."""
    notes = []
    for other, cut in cuts[cuts["supported"]].drop(k, errors="ignore").to_dict("index").items():
        between, within = cut["valley_between"], cut["valley_within"]
        if other == natural:
            notes.append(f"Left to itself, the rule finds {other}: see at({other}).")
        elif cut.get("probability", 0) >= RIVAL:
            continue
        elif other < natural:  # type: ignore[operator]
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
