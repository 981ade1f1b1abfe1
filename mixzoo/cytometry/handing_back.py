"""What ties a clustering to FCS files: their labelled copies, and where its recipe is saved."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mixzoo.cytometry.reading import open_fcs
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
