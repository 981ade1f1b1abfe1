"""From either driver's draws to relabelled ArviZ data."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from mixzoo.custom_samplers.acceptance import PREFIX, caution_low_rates
from mixzoo.models.edits import Edits, free_parents, own_terms_density, swap_components
from mixzoo.models.label_terms import held_by_pymc
from mixzoo.models.lowering import exchangeable_groups
from mixzoo.models.on_demand import pm
from mixzoo.models.parts.recording import INTERVAL
from mixzoo.models.spec import Spec
from mixzoo.results.relabelling import WHOLE, relabel_posterior
from mixzoo.results.run import Run

SAMPLE_DIMS = ("chain", "draw")
BULKY_GROUP = "posterior_loadings"


def labelled_dataset(spec: Spec, variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
    """With a coordinate for each dim."""
    sizes = {
        dim: size for dims, value in variables.values() for dim, size in zip(dims, value.shape, strict=True)
    }
    known = spec.coords
    return xr.Dataset(
        variables,
        {dim: np.array(known[dim]) if dim in known else np.arange(size) for dim, size in sizes.items()},
    )


def _observed(spec: Spec) -> xr.Dataset:
    return labelled_dataset(spec, {"x": (("row", "feature"), spec.table.values)})


def from_values(
    spec: Spec,
    values: dict[str, np.ndarray],
    run: Run,
    rates: Mapping[str, np.ndarray] | None = None,
    whole: np.ndarray | None = None,
    relabel: Callable[[xr.Dataset], xr.Dataset] | None = None,
) -> tuple[xr.DataTree, Run]:
    """`values` have the axes (chain, draw, ...); those that are not parameters are latents. `rates` are by chain.

    They are relabelled in place. The bulky variables are of the draws numbered in `whole`, if that is given,
    and then get a group of their own.
    """
    dims, apart = (
        spec.dims | {name: (dim,) for name, dim in spec.latents.items()},
        spec.bulky * (whole is not None),
    )
    draws = labelled_dataset(
        spec,
        {
            name: (("chain", WHOLE if name in apart else "draw", *dims[name]), value)
            for name, value in values.items()
        },
    ).assign_attrs(inference_library="mixzoo")
    draws = draws.assign_coords({WHOLE: whole} if apart else {})
    draws = (
        relabel(draws)
        if relabel
        else relabel_posterior(draws, exchangeable_groups(spec), spec.family_name, in_place=True)
    )
    groups = {"posterior": draws, "observed_data": _observed(spec)}
    if apart:
        groups |= {
            "posterior": draws.drop_dims(WHOLE),
            BULKY_GROUP: draws[list(apart)].rename({WHOLE: "draw"}),
        }
    if rates:
        groups["sample_stats"] = xr.Dataset(
            {name: ("chain", rate) for name, rate in rates.items()}, {dim: draws[dim] for dim in SAMPLE_DIMS}
        )
    return xr.DataTree.from_dict(groups), run


def complete_draws(model: Any, edits: Edits, draws: xr.Dataset) -> xr.Dataset:
    """Check the draws against the model, and add the parameters that pm.do or pm.observe made constant."""
    spec, constants = edits.spec, {}
    for name, dims in spec.dims.items():
        shape = (draws.sizes["chain"], draws.sizes["draw"], *spec.shape_of(name))
        role = edits.graph.get(name, ("absent",))[0]
        if name in draws and draws[name].shape == shape:
            value = draws[name].values
        elif name not in draws and role in ("data", "observed"):
            variable = model[edits.naming.full(name)]
            value = model.rvs_to_values.get(variable, variable).eval(mode="FAST_COMPILE")
        else:
            raise ValueError(
                f"The posterior has no {name!r} of shape {shape[2:]}. Pass the draws of this same model, "
                "with all its parameters."
            )
        constants[name] = (*SAMPLE_DIMS, *dims), np.array(np.broadcast_to(value, shape), float)
    if not np.array_equal(draws.coords.get("feature", spec.table.columns), spec.table.columns):
        raise ValueError(
            "The posterior is of other columns than the model's. Pass the draws of this same model."
        )
    coords = labelled_dataset(spec, constants).drop_vars(SAMPLE_DIMS).coords
    return draws.assign(constants).assign_coords(coords)


def _groups_under_edits(model: Any, edits: Edits, draws: xr.Dataset) -> np.ndarray:
    """Two components may swap only if the user's own terms do not notice it."""
    spec, groups = edits.spec, exchangeable_groups(edits.spec)
    if edits.replaced:
        return np.arange(spec.k)
    if not edits.terms:
        return groups
    density, refined = own_terms_density(model, edits), np.arange(spec.k)
    any_z = {"z": np.random.default_rng(0).integers(spec.k, size=spec.n)}  # where z was not stored
    probes = [
        any_z | {str(name): variable.values[chain, draw] for name, variable in draws.data_vars.items()}
        for chain, draw in ((0, 0), (0, draws.sizes["draw"] // 2), (-1, -1))
    ]
    for a, b in combinations(range(spec.k), 2):
        pairs = ((density(probe), density(swap_components(spec, probe, a, b))) for probe in probes)
        if groups[a] == groups[b] and all(np.isclose(*pair, rtol=1e-9, atol=1e-9) for pair in pairs):
            refined[b] = refined[a]
    return refined


def with_placeholders(model: Any, draws: xr.Dataset) -> xr.Dataset:
    """With ones for the latents that were not stored: PyMC asks for every variable, whether it reads it or not."""
    placeholders = {}
    for rv in model.free_RVs:
        dims = model.named_vars_to_dims.get(rv.name, ())
        if rv.name not in draws and len(dims) == 1 and dims[0].split("::")[-1] in ("row", INTERVAL):
            shape = draws.sizes["chain"], draws.sizes["draw"], len(model.coords[dims[0]])
            placeholders[rv.name] = (*SAMPLE_DIMS, *dims), np.broadcast_to(np.ones((), rv.dtype), shape)
    return draws.assign(placeholders)


def _rederive(model: Any, edits: Edits, draws: xr.Dataset) -> xr.Dataset:
    """A user's own deterministic variables must speak of the components by their new numbers."""
    names = [name for name in edits.derived if free_parents(edits.graph, [name]) <= draws.data_vars.keys()]
    if not names:
        return draws
    derived = pm.compute_deterministics(
        with_placeholders(model, edits.naming.in_full(draws)),
        var_names=list(map(edits.naming.full, names)),
        model=model,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    return draws.assign(edits.naming.localised(derived).data_vars)


def relabel_under_edits(model: Any, edits: Edits, draws: xr.Dataset) -> xr.Dataset:
    groups = _groups_under_edits(model, edits, draws)
    return _rederive(model, edits, relabel_posterior(draws, groups, edits.spec.family_name))


def _step_cautions(stats: xr.Dataset, draws: int) -> tuple[str, ...]:
    diverged = int(stats["diverging"].sum()) if "diverging" in stats else 0
    caution = f"NUTS diverged in {diverged:,} draws, which may bias the posterior. Try firmer priors."
    rates = {
        str(name): rate.mean([dim for dim in rate.dims if dim != "chain"]).values
        for name, rate in stats.data_vars.items()
        if str(name).startswith(PREFIX)
    }
    return *[caution] * bool(diverged), *caution_low_rates(rates, dict.fromkeys(rates, draws))


def from_pymc(model: Any, edits: Edits, idata: Any) -> tuple[xr.DataTree, Run]:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise TypeError(
            f"Expected the result of pm.sample(), with a posterior group; got {type(idata).__name__}."
        )
    draws = complete_draws(model, edits, edits.naming.localised(idata["posterior"].to_dataset()))
    result = idata.copy()
    result["posterior"] = relabel_under_edits(model, edits, draws)
    others = idata["observed_data"].to_dataset() if "observed_data" in idata.children else xr.Dataset()
    result["observed_data"] = edits.naming.localised(others).assign(_observed(edits.spec).data_vars)
    stats = idata.children.get("sample_stats", xr.DataTree()).to_dataset()
    reads_labels = bool(edits.terms_reading("z"))
    unstored = ["The draws lack z, so the labels ignore the terms that read it."] * (
        reads_labels and "z" not in draws
    )
    return result, Run(
        "mcmc",
        thin=int(stats["thin"].max()) if "thin" in stats else 1,
        cautions=(*_step_cautions(stats, draws.sizes["draw"]), *unstored),
        labels_drawn=reads_labels and "z" in draws,
        edits=edits.description,
        held=tuple(sorted(held_by_pymc(model, edits))),
    )
