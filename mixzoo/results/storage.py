"""A fit as one netCDF file: ArviZ's groups, and a group of our own. docs/api.md has the format."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from mixzoo.models.families import FAMILIES
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import BULKY_GROUP
from mixzoo.results.checksum import SIGNATURE, fails_checksum
from mixzoo.results.encoding import arrays_of, decode, encode
from mixzoo.results.lazy_sigma import without_sigma
from mixzoo.results.netcdf_writing import write_netcdf
from mixzoo.results.run import Run
from mixzoo.tables import atomic_path

FORMAT_VERSION = 4
_VERSION, _GROUP = "mixzoo_format_version", "mixzoo"
_OLDER_NETCDF = b"CDF"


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
        write_netcdf(tree, temporary)


class CutShortError(ValueError):
    """A file that certainly holds no whole fit."""


def _damaged(path: Path, cut_short: bool = False) -> ValueError:
    kind = CutShortError if cut_short else ValueError
    return kind(f"{path} is truncated or damaged. Copy it again, or repeat the fit.")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        if code := getattr(error, "errno", None):  # the system refused, and the file may be sound
            raise ValueError(
                f"{path} cannot be opened ({os.strerror(code)}). Close any program that has it open, and try again."
            ) from error
        raise _damaged(path, "truncated file" in str(error)) from error


def _format_version(path: Path) -> Any:
    """None for netCDF or HDF5 that is not ours. No array is loaded."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Give the path of a saved fit, such as results/fit.nc.")
    with path.open("rb") as file:
        start, is_altered = file.read(len(SIGNATURE)), fails_checksum(file)
    if is_altered:
        with _reading(path):  # a program that has it open for writing alters it too, and holds a lock
            h5py.File(path, "r").close()
        raise _damaged(path)
    if start.startswith(_OLDER_NETCDF):
        return None
    if not SIGNATURE.startswith(start):
        raise ValueError(f"{path} is not a netCDF file. Give a file that fit.save or `mixzoo fit` wrote.")
    if start != SIGNATURE:
        raise _damaged(path, cut_short=True)
    with _reading(path), h5py.File(path, "r") as root:
        return root.attrs[_VERSION].item() if _VERSION in root.attrs else None


def read_fit(path: str | os.PathLike[str]) -> tuple[Spec, xr.DataTree, Run, dict[str, Any] | None]:
    """The last is the record of the clusters, if a clustering was saved."""
    path = Path(path).expanduser()
    version = _format_version(path)
    if version is None:
        raise ValueError(
            f"{path} is not a mixzoo fit. For ArviZ data, use Fit.from_idata(model, az.from_netcdf(path))."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this mixzoo reads up to {FORMAT_VERSION}. Upgrade mixzoo."
        )
    with _reading(path), xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as opened:
        tree = opened.load()
    del tree.attrs[_VERSION]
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
