"""Where each component is in each draw.

A spare component does not stay put: it may shape one group in one draw, and another group in the next. So it
counts towards the cluster that it is in at the time. Its home is the component whose place it then shares.
"""

from collections.abc import Callable

import numpy as np

from mixzoo.results.moments import Moments, component_moments
from mixzoo.results.relabelling import surprises, typical_components
from mixzoo.results.view import FitView

_REFERENCE_DRAWS = 25  # the end of one chain, over which all components do stay put
_MARGIN = 1.0  # in log-density per row, by which another place must suit a component better than its own


def find_homes(mixture: FitView) -> np.ndarray:
    """(chain, draw, component)"""
    draws, own = mixture.draws, np.arange(mixture.spec.k)
    length = draws.sizes["draw"]
    with np.errstate(all="ignore"):  # an empty component's draws can be extreme
        moments = component_moments(draws, mixture.spec.family)
        recent = Moments(*(part[-min(_REFERENCE_DRAWS, length) :] for part in moments))
        costs = np.nan_to_num(surprises(moments, typical_components(recent))[0], nan=np.inf)
    moved = (costs.min(axis=1) < costs[:, own, own] - _MARGIN) & (own >= len(mixture.spec.classes or ()))
    moved &= length > 1
    return np.where(moved, costs.argmin(axis=1), own).reshape(-1, length, own.size)


def average_by_group(
    probabilities: Callable[[np.ndarray], np.ndarray], flats: np.ndarray, groups: np.ndarray, k: int
) -> np.ndarray:
    """The mean over `flats` of the rows' probabilities of k groups. `groups` is (draws, components)."""
    total, (patterns, codes) = np.zeros(()), np.unique(groups, axis=0, return_inverse=True)
    for code, pattern in enumerate(patterns):
        chosen = codes.ravel() == code
        found = probabilities(flats[chosen])
        noisy = found.shape[1] - pattern.size
        total = total + found @ (chosen.mean() * np.eye(k + noisy)[[*pattern, *[k] * noisy]])
    return total
