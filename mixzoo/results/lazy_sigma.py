"""A wide fit's Sigma, computed only when it is read."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mixzoo.models.low_rank import LowRank
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import SAMPLE_DIMS

_MOST_BYTES = 2**32  # beyond this, a summary of every variable would exhaust the memory


class _Matrices(BackendArray):
    def __init__(self, spec: Spec, draws: xr.Dataset) -> None:
        self._spec, self._values = spec, {name: draws[name].values for name in spec.parts.covariance.matrices}
        self.shape, self.dtype = (*draws["column_variances"].shape, spec.d), np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._compute
        )

    def _compute(self, key: tuple[Any, ...]) -> np.ndarray:
        Sigma = self._spec.parts.covariance.sigma_of(
            {name: value[key[:2]] for name, value in self._values.items()}
        )
        assert isinstance(Sigma, LowRank)
        return Sigma.matrix()[(..., *key[2:])]


def with_sigma(spec: Spec, idata: xr.DataTree) -> xr.DataTree:
    draws = idata["posterior"].to_dataset()
    if spec.wide and "Sigma" not in draws and spec.dims.keys() <= draws.data_vars.keys():
        matrices = _Matrices(spec, draws)
        if matrices.size * matrices.dtype.itemsize <= _MOST_BYTES:
            dims = (*SAMPLE_DIMS, "component", "feature", "feature_bis")
            lazy = xr.Variable(dims, indexing.LazilyIndexedArray(matrices))
            idata["posterior"] = draws.assign(Sigma=lazy).assign_coords(feature_bis=draws["feature"].values)
    return idata


def without_sigma(spec: Spec, idata: xr.DataTree) -> xr.DataTree:
    """A copy, for saving or changing."""
    idata = idata.copy()
    if spec.wide:
        idata["posterior"] = idata["posterior"].to_dataset().drop_vars("Sigma", errors="ignore")
    return idata
