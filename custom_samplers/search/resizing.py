"""A problem, or a draw of its parameters, with other components."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.problem import Problem, parameter_count, unflatten
from mixzoo.custom_samplers.state import Design

#: The parameters with a value per component, and their axis for it.
_COMPONENT_AXES = {"coefficients": 1} | dict.fromkeys(
    ("sigma", "shape", "warp", "variances", "orientation", "volume", "base_size", "loadings"), 0
)


def inherit(source: Design, flat: np.ndarray, target: Design, parents: np.ndarray) -> np.ndarray:
    """Flat parameters for `target`, whose component j is a copy of component `parents[j]` in `flat`."""
    result = np.empty(parameter_count(target))
    old, new = unflatten(source, flat), unflatten(target, result)
    for name, values in old.items():
        if name in _COMPONENT_AXES and values.size:
            values = values.take(parents, _COMPONENT_AXES[name])
        if name == "weights":
            shares = values[parents]
            values = np.append(shares / shares.sum() * (1 - values[-1]), values[-1])
        if name in ("sample_weights", "typical_weights") and values.size:
            values = values[..., parents] / values[..., parents].sum(-1, keepdims=True)
        new[name][:] = values if values.size else 0
    return result


def resize(problem: Problem, k: int) -> Problem:
    """With k components: the first ones as they are, and any further ones under the last one's priors."""
    if k == problem.design.k:
        return problem
    parents = np.minimum(np.arange(k), problem.design.k - 1)
    design = problem.design.inherited(parents)
    return replace(problem, design=design, initial=inherit(problem.design, problem.initial, design, parents))


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_are_equal(first[name], second[name]) for name in first)
    return np.array_equal(first, second, equal_nan=True)


def is_resizable(problem: Problem) -> bool:
    """Whether components can be added and dropped: no prior or fixed value tells one from another."""
    design, firsts = problem.design, np.zeros(problem.design.k, int)
    alike = design.inherited(firsts)
    same_values = np.allclose(inherit(design, problem.initial, alike, firsts), problem.initial)
    return bool(design.weights.free and same_values and _are_equal(asdict(design), asdict(alike)))
