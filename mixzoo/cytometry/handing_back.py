"""What ties a clustering to FCS files: their labelled copies, and the recipe that reads another file alike."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.cytometry.reading import is_fcs, open_fcs, read_by_recipe
from mixzoo.cytometry.recipe import Recipe
from mixzoo.tables.fcs_writing import write_with_channel

RECIPE = "mixzoo_fcs_recipe"  # an attribute of the saved fit


def copy_name(sample: str) -> str:
    return f"{sample}_clustered.fcs"


def write_copies(
    files: Mapping[str, Path], labels: np.ndarray, samples: np.ndarray, k: int, folder: Path
) -> None:
    """`samples` numbers the files. FCS has no negative integers, so an event in no cluster gets the number k."""
    for place, (sample, path) in enumerate(files.items()):
        file, own = open_fcs(path, []), labels[samples == place]
        if len(file.events) != own.size:
            raise ValueError(f"{path} changed while it was being clustered. Run again.")
        write_with_channel(file, "cluster", np.where(own < 0, k, own), folder / copy_name(sample))


def read_as_fitted(
    path: Path, attributes: Mapping[Any, Any], columns: tuple[str, ...]
) -> pd.DataFrame | None:
    """The file on the scales of the fit that has these attributes; None unless both are of FCS."""
    if RECIPE not in attributes or not is_fcs(path):
        return None
    events = read_by_recipe(path, Recipe(**json.loads(attributes[RECIPE])), columns).frame
    events.insert(0, "event", np.arange(1, len(events) + 1), allow_duplicates=True)
    return events if not set(columns) <= set(events) else events[["event", *columns]]
