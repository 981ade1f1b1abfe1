"""A fit as one netCDF file: ArviZ's groups, and a group of our own. docs/api.md has the format."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mixzoo.models.families import FAMILIES
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import BULKY_GROUP
from mixzoo.results.encoding import arrays_of, decode, encode
from mixzoo.results.lazy_sigma import without_sigma
from mixzoo.results.run import Run
from mixzoo.tables import atomic_path

FORMAT_VERSION = 3
_VERSION, _GROUP = "mixzoo_format_version", "mixzoo"
_HDF5, _OLDER_NETCDF = b"\x89HDF", b"CDF"


def write_fit(
    path: str | os.PathLike[str],
    spec: Spec,
    idata: xr.DataTree,
    run: Run,
    clusters: dict[str, Any] | None = None,
) -> None:
    tree = without_sigma(spec, idata)
    tree.attrs = {**tree.attrs, _VERSION: FORMAT_VERSION}
    tree[_GROUP] = xr.Dataset(
        {
            "description": ("byte", np.frombuffer(encode(spec, run), np.uint8)),
            **arrays_of(spec),
        }
    )
    if clusters is not None:
        text = np.frombuffer(json.dumps(clusters).encode(), np.uint8)
        tree[_GROUP]["clusters"] = xr.DataArray(text, dims="cluster_byte")
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


class CutShortError(ValueError):
    """A file that certainly holds no whole fit."""


def _damaged(path: Path, cut_short: bool = False) -> ValueError:
    kind = CutShortError if cut_short else ValueError
    return kind(f"{path} is truncated or damaged. Copy it again, or repeat the fit.")


def _open(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Give the path of a saved fit, such as results/fit.nc.")
    with path.open("rb") as file:
        start = file.read(len(_HDF5))
    if start.startswith(_OLDER_NETCDF):
        return xr.DataTree()
    if not _HDF5.startswith(start):
        raise ValueError(f"{path} is not a netCDF file. Give a file that fit.save or `mixzoo fit` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            return tree.load()
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        if code := getattr(error, "errno", None):  # the system refused, and the file may be sound
            raise ValueError(
                f"{path} cannot be opened ({os.strerror(code)}). Close any program that has it open, and try again."
            ) from error
        raise _damaged(path, len(start) < len(_HDF5) or "truncated file" in str(error)) from error


def read_fit(path: str | os.PathLike[str]) -> tuple[Spec, xr.DataTree, Run, dict[str, Any] | None]:
    """The last is the record of the clusters, if a clustering was saved."""
    path = Path(path).expanduser()
    tree = _open(path)
    if _VERSION not in tree.attrs:
        raise ValueError(
            f"{path} is not a mixzoo fit. For ArviZ data, use Fit.from_idata(model, az.from_netcdf(path))."
        )
    version = tree.attrs.pop(_VERSION)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this mixzoo reads up to {FORMAT_VERSION}. Upgrade mixzoo."
        )
    try:
        arrays = {str(name): array.values for name, array in tree[_GROUP].data_vars.items()}
        spec, run = decode(arrays["description"].tobytes(), arrays)
        clusters = json.loads(arrays["clusters"].tobytes()) if "clusters" in arrays else None
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(path) from error
    if spec.family_name not in FAMILIES:
        raise ValueError(
            f"{path} holds a {spec.family_name} mixture, which this mixzoo lacks. Upgrade mixzoo."
        )
    stored = {
        name
        for group in ("posterior", BULKY_GROUP)
        if group in tree.children
        for name in tree[group].data_vars
    }
    if "posterior" not in tree.children or not spec.dims.keys() <= stored:
        raise _damaged(path)
    return spec, tree.drop_nodes(_GROUP), run, clusters
