"""A problem, or a draw of its parameters, with other components."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.problem import Problem, parameter_count, unflatten


def inherit(source: Design, flat: np.ndarray, target: Design, parents: np.ndarray) -> np.ndarray:
    """Flat parameters for `target`, whose component j is a copy of component `parents[j]` in `flat`."""
    result = np.empty(parameter_count(target))
    old, new = unflatten(source, flat), unflatten(target, result)
    for name, (_, axis, shares, _) in source.layout().items():
        values = old[name] if axis is None else old[name].take(parents, axis)
        if shares:  # any beyond the components, as the noise's is, stay as they are
            rest = old[name][..., source.k :]
            values = values / values.sum(axis=-1, keepdims=True) * (1 - rest.sum(axis=-1, keepdims=True))
            values = np.concatenate([values, rest], axis=-1)
        new[name][:] = values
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
    if isinstance(first, tuple):
        return all(map(_are_equal, first, second))
    return first == second if isinstance(first, str) else np.array_equal(first, second, equal_nan=True)


def is_resizable(problem: Problem) -> bool:
    """Whether components can be added and dropped: no prior or fixed value tells one from another."""
    design, firsts = problem.design, np.zeros(problem.design.k, int)
    alike = design.inherited(firsts)
    same_values = np.allclose(inherit(design, problem.initial, alike, firsts), problem.initial)
    return bool(design.weights.free and same_values and _are_equal(asdict(design), asdict(alike)))
