"""The checked arguments of a fit."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixzoo.custom_samplers.pilots import STARTS
from mixzoo.models.building import check_count, check_flag
from mixzoo.models.cgroups import usable_cores

#: By default, and with so many columns that a draw is large. Such chains hardly move rows, and mix quickly.
_LENGTHS, _MANY_COLUMNS = {"draws": (1000, 300), "tune": (500, 150)}, 250


def read_seed(random_seed: Any) -> int:
    """A whole number that stands for the seed: itself, or a draw from a generator or from the system."""
    if isinstance(random_seed, np.random.RandomState):
        return int(random_seed.randint(2**31))
    if random_seed is None or isinstance(random_seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return check_count("random_seed", random_seed, 0)


@dataclass(frozen=True)
class Settings:
    draws: int = None  # type: ignore[assignment]
    tune: int = None  # type: ignore[assignment]
    chains: int = 4
    cores: int | None = None
    random_seed: Any = None
    progressbar: bool = True
    method: str = "mcmc"
    store_latents: bool = False
    thin: int | None = None
    starts: int = STARTS
    unset: tuple[str, ...] = field(default=(), compare=False, repr=False)  # the lengths that were not given

    def __post_init__(self) -> None:
        for name, (usual, _) in _LENGTHS.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, usual)
                object.__setattr__(self, "unset", (*self.unset, name))
        for name, least in (("draws", 1), ("tune", 0), ("chains", 1), ("starts", 1)):
            check_count(name, getattr(self, name), least)
        for name in ("cores", "thin"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)
        check_flag("progressbar", self.progressbar)
        check_flag("store_latents", self.store_latents)
        if self.method not in ("mcmc", "em"):
            raise ValueError(f'method must be "mcmc" or "em"; got {self.method!r}.')
        if self.method == "em" and self.store_latents:
            raise ValueError('store_latents needs draws; use method="mcmc".')
        object.__setattr__(self, "random_seed", read_seed(self.random_seed))

    def for_columns(self, d: int) -> "Settings":
        shorter: dict[str, Any] = {name: min(getattr(self, name), _LENGTHS[name][1]) for name in self.unset}
        return replace(self, **shorter) if d > _MANY_COLUMNS else self

    @cached_property
    def threads(self) -> int:
        return self.cores or usable_cores()


def split_options(options: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """Separate the arguments of `fit` from the model's options."""
    names = {each.name for each in fields(Settings) if each.repr}
    settings = Settings(**{name: value for name, value in options.items() if name in names})
    return settings, {name: value for name, value in options.items() if name not in names}
