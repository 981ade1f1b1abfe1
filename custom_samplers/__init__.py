"""Step methods for PyMC, around compiled kernels on plain arrays.

`pm.sample()` assigns `MixtureGibbs` to mixzoo's models by itself. `ARMS` and `GIGGibbs` serve any model.
Only these names are public; the submodules may change.
"""

from mixzoo.custom_samplers.steps.arms import ARMS
from mixzoo.custom_samplers.steps.gig import GIGGibbs
from mixzoo.custom_samplers.steps.mixture import MixtureGibbs

__all__ = ["ARMS", "GIGGibbs", "MixtureGibbs"]
