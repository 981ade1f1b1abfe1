"""A mixture's own names, and those of the PyMC model that it was declared in."""

from collections.abc import Collection
from dataclasses import dataclass

import xarray as xr

_SEPARATOR = "::"  # as in PyMC's nested models


@dataclass(frozen=True)
class Naming:
    """mixzoo works with local names, in which the mixture's variables and dims have no prefix."""

    prefix: str = ""
    own: Collection[str] = ()  # local names

    @property
    def name(self) -> str:
        return self.prefix.removesuffix(_SEPARATOR)

    def local(self, name: str) -> str:
        """Another's name is marked only if it would pass for one of ours."""
        if name.startswith(self.prefix) and name.removeprefix(self.prefix) in self.own:
            return name.removeprefix(self.prefix)
        return _SEPARATOR + name if name in self.own else name

    def full(self, local: str) -> str:
        return self.prefix + local if local in self.own else local.removeprefix(_SEPARATOR)

    def localised(self, draws: xr.Dataset) -> xr.Dataset:
        return (
            draws.rename({name: self.local(str(name)) for name in {*draws.variables, *draws.dims}})
            if self.prefix
            else draws
        )

    def in_full(self, draws: xr.Dataset) -> xr.Dataset:
        return (
            draws.rename({name: self.full(str(name)) for name in {*draws.variables, *draws.dims}})
            if self.prefix
            else draws
        )


def prefix_for(name: object) -> str:
    if name is None:
        return ""
    if not isinstance(name, str) or not name or ":" in name or "/" in name:
        raise ValueError(f"name must be some text with no ':' or '/', such as 'cells'; got {name!r}.")
    return name + _SEPARATOR
