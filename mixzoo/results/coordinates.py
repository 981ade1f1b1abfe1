"""What ArviZ's data need beside the draws, to be read by themselves."""

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.spec import Spec

INDEX = "index"  # a coordinate of the dim `row`


def _storable(index: pd.Index) -> np.ndarray:
    """Numbers stay numbers, and all else becomes text, which netCDF can hold."""
    values = np.asarray(index)
    return values if values.dtype.kind in "iuf" else np.array([str(each) for each in index], object)


def describe_in_place(spec: Spec, idata: xr.DataTree) -> None:
    """Give every group that goes by row the user's index, and add a location that no parameter holds."""
    by_row = [name for name, group in idata.children.items() if group.sizes.get("row") == spec.n]
    for name in by_row:
        idata[name] = idata[name].to_dataset().assign_coords({INDEX: ("row", _storable(spec.table.index))})
    if spec.family.location is None:
        origin = xr.DataArray(spec.frame.origin, {"feature": list(spec.table.columns)})
        others = idata.children.get("constant_data", xr.DataTree()).to_dataset()
        idata["constant_data"] = others.assign(origin=origin)
