"""Step methods for PyMC, around compiled kernels on plain arrays.

`pm.sample()` assigns `MixtureGibbs` to mixzoo's models by itself. `ARMS` and `GIGGibbs` serve any model.
Only these names are public; the submodules may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from mixzoo.custom_samplers.steps.arms import ARMS
    from mixzoo.custom_samplers.steps.gig import GIGGibbs
    from mixzoo.custom_samplers.steps.mixture import MixtureGibbs

__all__ = ["ARMS", "GIGGibbs", "MixtureGibbs"]
_STEPS = {"ARMS": "arms", "GIGGibbs": "gig", "MixtureGibbs": "mixture"}


def __getattr__(name: str) -> object:
    """The steps load PyMC, which the kernels do without."""
    if name not in _STEPS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.steps.{_STEPS[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
