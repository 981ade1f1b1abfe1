"""An FCS file on the scales of a saved fit, for `mixzoo predict`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.cytometry.channels import describe_channels
from mixzoo.cytometry.fingerprint import matches
from mixzoo.cytometry.handing_back import RECIPE
from mixzoo.cytometry.reading import is_fcs, open_fcs, read_by_recipe
from mixzoo.cytometry.recipe import ScalingRecipe, refuse_other_scaling
from mixzoo.cytometry.transformed import look_transformed
from mixzoo.models.column_names import match_names
from mixzoo.models.table import Table
from mixzoo.tables import choose_columns, read_table


def _unknown_scaling(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"Cannot scale {path} as the fit's data was: {cause}. Prepare it in Python as you did that data, and pass "
        "it to mixzoo.load(...).predict; or fit the FCS files themselves with mixzoo cluster."
    )


def _recipe_of(path: Path, attributes: Mapping[Any, Any], fitted: Table) -> ScalingRecipe | None:
    if RECIPE in attributes:
        return ScalingRecipe(**json.loads(attributes[RECIPE]))
    if (stated := fitted.provenance.get("fcs")) is None:
        return None
    recipe = ScalingRecipe(**stated["recipe"])
    if set(fitted.columns) <= set(recipe.scales) and matches(
        stated["fingerprint"], fitted.columns, fitted.values
    ):
        return recipe
    raise _unknown_scaling(path, "that data cannot be confirmed to be as read_fcs returned it")


def _are_plain(values: np.ndarray) -> bool:
    """As instruments store them: whole, or in single precision. Arithmetic leaves more digits."""
    values = values[np.isfinite(values)]
    with np.errstate(over="ignore"):
        return bool(((values % 1 == 0) | (values.astype(np.float32) == values)).all())


def _resembles(path: Path, stored: pd.DataFrame, fitted: np.ndarray) -> bool:
    """Whether a fit that records no scaling seems to be of values as such a file stores them."""
    file = open_fcs(path, [])
    markers = {each.detector for each in describe_channels(file) if each.kind == "marker"}
    pairs = [
        (own, stored[name].to_numpy()) for name, own in zip(stored, fitted.T, strict=True) if name in markers
    ]
    if (
        pairs
        and all(look_transformed(own) for own, _ in pairs)
        and not any(look_transformed(new) for _, new in pairs)
    ):
        return False
    if _are_plain(fitted) or not _are_plain(stored.to_numpy()):
        return True
    # As from a text export, which rounds. It may have been compensated, unless that changes nothing.
    linear = read_by_recipe(path, ScalingRecipe(True, None), list(stored)).frame
    linear = linear.rename(columns=linear.attrs["detectors"])[list(stored)]
    low, high = np.nanquantile(stored, [0.1, 0.9], axis=0)
    within = (np.nanmin(fitted, axis=0) <= low) & (high <= np.nanmax(fitted, axis=0))
    return bool(within.all()) and np.array_equal(linear, stored, equal_nan=True)


def _require_stored_values(path: Path, fitted: Table) -> None:
    """A fit of other columns altogether is left to the usual error."""
    stored, unrecorded = (
        read_table(path),
        "the fit does not record how, and is not of values as they are stored",
    )
    if len(found := match_names(fitted.columns, list(stored))) == len(fitted.columns):
        stored = stored[[found[name] for name in fitted.columns]]
    elif fitted.named:
        names = [channel.name for channel in describe_channels(open_fcs(path, []))]
        if len(match_names(fitted.columns, names)) == len(fitted.columns):
            raise _unknown_scaling(path, unrecorded)
        return
    else:
        stored = choose_columns(stored)[0]
    if stored.shape[1] == len(fitted.columns) and not _resembles(path, stored, fitted.values):
        raise _unknown_scaling(path, unrecorded)


def read_as_fitted(path: Path, attributes: Mapping[Any, Any], fitted: Table) -> pd.DataFrame | None:
    """The events, numbered, on the scales of the fit that has these attributes and this table.

    None if the file is to be read as any table: it is not FCS, or the fit is of stored values.
    """
    if not is_fcs(path):
        return None
    if (recipe := _recipe_of(path, attributes, fitted)) is None:
        _require_stored_values(path, fitted)
        return None
    events, _, followed = read_by_recipe(path, recipe, fitted.columns)
    found = match_names(fitted.columns, list(events))
    refuse_other_scaling(path, followed, "the fit's data", recipe, found.values())
    if len(found) == len(fitted.columns):
        events = events[list(found.values())]
    events.insert(0, "event", np.arange(1, len(events) + 1), allow_duplicates=True)
    return events
