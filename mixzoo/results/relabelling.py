"""Undo label switching, within and across chains.

This is Stephens' algorithm ("Dealing with label switching in mixture models") with each component's moments
in place of its rows, so that the cost does not grow with the data. The reference components are Student t,
so that an empty component, which wanders over its prior, cannot displace an occupied one.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from mixzoo.models.families import find_family
from mixzoo.models.simulation import outer
from mixzoo.results.moments import Moments, component_dim, component_moments, with_slopes

GROUPS = "exchangeable_groups"  # an attribute of the posterior: only components of one group may swap
_FAMILY = "family"  # another
WHOLE = "whole_draw"  # the dim of variables that only some draws have; its coordinate numbers those
_WITHIN = 0.01  # of a matched variable's variance: how far it is first taken to stray within a component
_NUMBERS_AT_ONCE, _FEWEST_DRAWS = 2**21, 200
_DEGREES, _ROUNDS, _FORBIDDEN = 4.0, 12, 1e30


class _Reference(NamedTuple):
    weight: float
    mean: np.ndarray
    covariance: np.ndarray


def _distances(moments: Moments, references: list[_Reference]) -> tuple[np.ndarray, np.ndarray]:
    """By draw, reference and component, the mean squared Mahalanobis distance of its rows. Also each log |Sigma|."""
    (count, k, d), covariances = moments.means.shape, np.array([each.covariance for each in references])
    spreads = np.sqrt(np.einsum("kii->ki", covariances))
    sizes, axes = np.linalg.eigh(covariances / outer(spreads))
    sizes = np.maximum(sizes, 1e-13)
    whitens = axes / np.sqrt(sizes)[:, None] / spreads[..., None]
    precisions = (whitens @ whitens.mT).reshape(len(references), -1)
    distances, means = (
        precisions @ moments.covariances.reshape(count * k, -1).T,
        moments.means.reshape(count * k, d),
    )
    for own, reference, whiten in zip(distances, references, whitens, strict=True):
        white = (means - reference.mean) @ whiten
        own += np.einsum("ij,ij->i", white, white)
    distances = np.clip(distances, 0, 1e300).reshape(-1, count, k).swapaxes(0, 1)
    return distances, (np.log(sizes) + 2 * np.log(spreads)).sum(axis=1)


def _assign(costs: np.ndarray) -> np.ndarray:
    """(draws, k): the component that each reference gets, from costs by (draw, reference, component)."""
    best = costs.argmin(axis=1)
    order = np.argsort(best, axis=1)
    for draw in np.flatnonzero((np.sort(best, axis=1) != np.arange(best.shape[1])).any(axis=1)):
        # The solver starts from each row's least cost, so it is quickest with the components as rows.
        order[draw] = np.argsort(linear_sum_assignment(costs[draw].T)[1])
    return order


def _refit(moments: Moments, chosen: np.ndarray, distances: np.ndarray) -> _Reference:
    """One EM step of a reference towards the component that it was given in each draw, at these `_distances`."""
    given = np.arange(chosen.size), chosen
    weights, means, covariances = (part[given] for part in moments)
    pulls = weights * (_DEGREES + means.shape[1]) / (_DEGREES + distances)
    pulls = (pulls + 1e-300) / (pulls + 1e-300).sum()
    mean = pulls @ means
    between = (pulls * (means - mean).T) @ (means - mean)
    return _Reference(weights.mean(), mean, np.tensordot(pulls, covariances, 1) + between)


def surprises(moments: Moments, references: list[_Reference]) -> tuple[np.ndarray, np.ndarray]:
    """(draws, reference, component): how ill each reference suits a component's rows. Also their `_distances`."""
    (distances, log_dets), d = _distances(moments, references), moments.means.shape[-1]
    offsets = log_dets / 2 - np.log([max(each.weight, 1e-300) for each in references])
    return offsets[:, None] + (_DEGREES + d) / 2 * np.log1p(distances / _DEGREES), distances


def typical_components(moments: Moments) -> list[_Reference]:
    """Of draws that are relabelled already."""
    references = [_Reference(*(part[-1, j] for part in moments)) for j in range(moments.weights.shape[1])]
    distances = _distances(moments, references)[0].swapaxes(0, 1)
    return [_refit(moments, np.full(len(each), j), each[:, j]) for j, each in enumerate(distances)]


def _assign_all(
    moments: Moments, references: list[_Reference], barred: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`_assign`, and the distances of what it gives. Costs take k * k numbers a draw, so it goes by batches."""
    count, k = moments.weights.shape
    order, chosen, step = np.empty((count, k), int), np.empty((count, k)), max(_NUMBERS_AT_ONCE // k**2, 1)
    for batch in (slice(start, start + step) for start in range(0, count, step)):
        surprise, distances = surprises(Moments(*(part[batch] for part in moments)), references)
        costs = np.nan_to_num(moments.weights[batch, None] * surprise, nan=0.0, posinf=1e9, neginf=-1e9)
        order[batch] = _assign(costs + barred)
        chosen[batch] = np.take_along_axis(distances, order[batch, :, None], axis=2)[..., 0]
    return order, chosen


def _match(moments: Moments, groups: np.ndarray) -> np.ndarray:
    """With many components, the references are learned on evenly spaced draws."""
    count, k = moments.weights.shape
    step = max(count // max(_NUMBERS_AT_ONCE // (4 * k**2), _FEWEST_DRAWS), 1)
    spaced = Moments(*(np.ascontiguousarray(part[::step]) for part in moments))
    references = [_Reference(*(part[-1, j] for part in moments)) for j in range(k)]
    order, barred = np.zeros(spaced.weights.shape, int), _FORBIDDEN * (groups[:, None] != groups)
    for _ in range(_ROUNDS):
        previous, (order, distances) = order, _assign_all(spaced, references, barred)
        if (previous != order).any(axis=1).mean() < 0.002:
            break
        references = [_refit(spaced, order[:, j], distances[:, j]) for j in range(k)]
    return order if step == 1 else _assign_all(moments, references, barred)[0]


def _by_falling_weight(order: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    means, places = np.take_along_axis(weights, order, axis=1).mean(axis=0), np.arange(groups.size)
    places[np.argsort(groups, kind="stable")] = np.lexsort((-means, groups))
    return order[:, places]


def _order_with_a_range(draws: xr.Dataset, moments: Moments, groups: np.ndarray) -> np.ndarray:
    """The occupied come first, and the unused last. As many as are likeliest to be occupied are matched."""
    sizes, occupied = draws["sizes"].values.reshape(moments.weights.shape), draws["occupied"].values.ravel()
    if np.ptp(groups):
        return np.tile(np.arange(groups.size), (len(sizes), 1))
    order, count = np.argsort(-sizes, kind="stable"), max(int(np.bincount(occupied.astype(int)).argmax()), 1)
    # The last draw gives the first references, so it must have just that many.
    full = np.concatenate([np.flatnonzero(occupied > count), np.flatnonzero(occupied == count)])
    if full.size:
        leading = Moments(*(part[full[:, None], order[full, :count]] for part in moments))
        matched = _by_falling_weight(_match(leading, groups[:count]), leading.weights, groups[:count])
        order[full, :count] = np.take_along_axis(order[full], matched, axis=1)
    return order


def _permute_values(values: np.ndarray, order: np.ndarray, renumber: bool) -> None:
    """In place, of (chain, draw, component, ...); or with `renumber`, of components' numbers."""
    step = max(_NUMBERS_AT_ONCE // values[0, 0].size, 1)
    for chain, start in product(range(len(values)), range(0, values.shape[1], step)):
        batch, own = values[chain, start : start + step], order[chain, start : start + step]
        draw = np.arange(len(own)).reshape(-1, *[1] * (batch.ndim - 1 if renumber else 1))
        if renumber:  # noise stays k
            batch[:] = np.insert(np.argsort(own), own.shape[1], own.shape[1], axis=1)[draw, batch]
        else:
            batch[:] = batch[draw, own]


def permute_posterior(
    draws: xr.Dataset, order: np.ndarray, component: str = "component", in_place: bool = False
) -> xr.Dataset:
    """Component j becomes what `order[..., j]` was. `order` is (k,), or (chain, draw, k)."""
    order = np.broadcast_to(order, (draws.sizes["chain"], draws.sizes["draw"], order.shape[-1]))
    moved = {}
    for name, array in draws.data_vars.items():
        variable, along = array.variable, WHOLE if WHOLE in array.dims else "draw"
        numbers = name == "z" and component not in array.dims and array.dtype.kind in "iu"
        if {"chain", along} <= set(array.dims) and (numbers or component in array.dims) and array.size:
            moved[name] = variable if in_place else variable.copy(data=np.array(variable.values))
            turned = moved[name].transpose("chain", along, *[component] * (not numbers), ...)
            _permute_values(
                turned.values, order[:, draws[WHOLE].values] if along == WHOLE else order, numbers
            )
    return draws.assign(moved)


def relabel_posterior(
    draws: xr.Dataset, groups: np.ndarray, family: str, in_place: bool = False
) -> xr.Dataset:
    draws = draws.assign_attrs({GROUPS: groups, _FAMILY: find_family(family).name})
    if np.unique(groups).size == groups.size:
        return draws
    with np.errstate(all="ignore"):  # an empty component's draws can be extreme
        moments = with_slopes(component_moments(draws, find_family(family)), draws)
        if "occupied" in draws and "sizes" in draws:
            order = _order_with_a_range(draws, moments, groups)
        else:
            order = _by_falling_weight(_match(moments, groups), moments.weights, groups)
    order = order.reshape(draws["mu"].shape[:3])
    with ThreadPoolExecutor(1) as pool:  # where Ctrl-C cannot leave some variables permuted and others not
        return pool.submit(permute_posterior, draws, order, component_dim(draws), in_place).result()


def _relabel_by(draws: xr.Dataset, match: list[str], carry: list[str] | None) -> xr.Dataset:
    """Of a mixture with any names. Each variable has the components along its first axis after the draws'."""
    for name in {*match, *(carry or ())}:
        if name not in draws or draws[name].dims[:2] != ("chain", "draw") or draws[name].ndim < 3:
            raise ValueError(f"The posterior has no {name!r} with dims (chain, draw, component, ...).")
    (chains, length, k), component = draws[match[0]].shape[:3], draws[match[0]].dims[2]
    if any(draws[name].shape[2] != k for name in match):
        raise ValueError(
            f"The variables in match must have as many components as {match[0]!r}, which has {k}."
        )
    means = np.concatenate(
        [draws[name].values.reshape(chains * length, k, -1) for name in match], axis=2, dtype=float
    )
    spread = np.diag(means.reshape(-1, means.shape[2]).var(axis=0) + 1e-300) * _WITHIN
    moments = Moments(
        np.ones(means.shape[:2]), means, np.broadcast_to(spread, (*means.shape, means.shape[2]))
    )
    order, moved = _match(moments, np.zeros(k, int)).reshape(chains, length, k), {}
    if carry is None:
        carry = [str(name) for name, each in draws.items() if each.dims[2:3] == (component,) or name == "z"]
    for name in dict.fromkeys([*match, *carry]):
        values = np.array(draws[name].values)
        holds_labels = values.dtype.kind in "iu" and draws[name].dims[2] != component and name not in match
        if (values.min() < 0 or values.max() > k) if holds_labels else values.shape[2] != k:
            raise ValueError(f"{name!r} has neither {k} components along its first axis, nor labels of them.")
        _permute_values(values, order, holds_labels)
        moved[name] = draws[name].copy(data=values)
    return draws.assign(moved)


def _names(given: Any) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def relabel(idata: Any, family: str | None = None, *, match: Any = None, carry: Any = None) -> xr.DataTree:
    """A copy of a mixture's ArviZ data, with each component keeping one number, in order of falling weight.

    Every variable with the component dim is carried along, and so is `z`. Components that labels anchor stay
    put. To respect a model's priors too, use `Fit.from_idata(model, idata)`.

    Parameters
    ----------
    idata : xarray.DataTree
        Without `match`, its posterior needs `mu`. `weights` and `Sigma` are used if they are there.
    family : str, optional
        The family whose other parameters, such as `alpha`, also tell components apart. A fit's data names its
        own; otherwise only the three variables above are read.
    match : str or list of str, optional
        For any other mixture: the variables that tell components apart. The last draw's order is kept.
    carry : str or list of str, optional
        The variables that follow them: by component, or whole numbers that are labels. By default `z`, and all
        that share the components' dim.

    Returns
    -------
    xarray.DataTree

    Examples
    --------
    >>> import arviz as az
    >>> switched = az.from_dict({"posterior": {"mu": np.array([[[0.0, 9.0], [9.1, 0.1], [0.2, 9.2]]])}})
    >>> mixzoo.relabel(switched).posterior["mu"].values[0, :, 0]
    array([0. , 0.1, 0.2])
    """
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise TypeError("Expected ArviZ data with a posterior group, such as the result of pm.sample().")
    draws = idata["posterior"].to_dataset()
    if match is not None or carry is not None:
        if family is not None or not (names := _names("mu" if match is None else match)):
            raise ValueError("match names the variables to go by, so give one or more, and no family.")
        result = idata.copy()
        result["posterior"] = _relabel_by(draws, names, None if carry is None else _names(carry))
        return result
    groups = np.full(draws.sizes[component_dim(draws)], -1)
    if "observed_data" in idata.children and "labels" in idata["observed_data"]:
        labelled = np.intersect1d(idata["observed_data"]["labels"], np.arange(groups.size)).astype(int)
        groups[labelled] = labelled
    recorded = np.atleast_1d(draws.attrs.get(GROUPS, groups))
    result = idata.copy()
    family = draws.attrs.get(_FAMILY, "gaussian") if family is None else family
    result["posterior"] = relabel_posterior(
        draws, recorded if recorded.size == groups.size else groups, family
    )
    return result
