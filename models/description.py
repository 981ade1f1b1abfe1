"""Facts about a specification for people: its priors, its steps, and how many parameters it has."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.parts.own_terms import OwnTerms
from mixzoo.models.lowering import lower, lower_without_rows
from mixzoo.models.spec import Spec

_COLUMNS_NAMED = 12


def _steps(spec: Spec, held: Collection[str], compiled: set[str]) -> dict[str, str]:
    """By the name of each prior, as the schedule declares them."""
    from mixzoo.models.own_terms import beneath_terms, quantities_behind

    problem, steps = lower_without_rows(spec, held), {}
    if read := quantities_behind(spec, compiled):
        problem = OwnTerms(None, np.zeros(0), read).added_to(lower_without_rows(beneath_terms(spec, read)))
    quantities = {name: quantity for part in spec.parts for name, quantity in part.quantities().items()}
    for name, prior in spec.priors.items():
        if prior.is_fixed:
            steps[name] = "none"
        elif spec.variable(name) in held:
            steps[name] = "PyMC's own step (NUTS where it can)"
        else:
            steps[name] = schedule.methods(problem, quantities[name])
    return steps


def origin_text(spec: Spec) -> str:
    pairs = zip(spec.table.columns[:_COLUMNS_NAMED], spec.frame.origin, strict=False)
    return ", ".join(
        [*(f"{name} = {value:.6g}" for name, value in pairs), *["..."] * (spec.d > _COLUMNS_NAMED)]
    )


def meaning(spec: Spec, name: str) -> str:
    """For a parameter that is not what its name suggests. Otherwise nothing."""
    family = spec.family
    if name == family.drift and family.location is None:
        return (
            f"Here {name} is no centre, but an offset from the origin ({origin_text(spec)}): a component's modes lie "
            f"at origin + {name}, origin + 2 {name}, and so on."
        )
    if family.warp.scalars and name in (*family.vectors, *spec.parts.covariance.matrices):
        return f"Here {name} is on the transformed scale, which moves with {family.warp.scalars[0].name}."
    if name == family.location and family.drift:
        return f"Here {name} is not a component's mean, which {family.drift} moves away from it."
    if name == "Sigma" and family.shape:
        return f"Here Sigma is not a component's covariance, which also depends on {family.shape.name}."
    return ""


def prior_table(spec: Spec, held: Collection[str] = (), compiled: set[str] | None = None) -> pd.DataFrame:
    """One row per prior, then the latents. `compiled` has the variables that compiled terms read."""
    from mixzoo.models.edits import close_held
    from mixzoo.models.own_terms import custom_variables, quantities_behind

    compiled = compiled or (set() if held else custom_variables(spec))
    held = () if quantities_behind(spec, compiled) else close_held(spec, held)
    rows, steps = {}, _steps(spec, held, compiled)
    for name, prior in spec.priors.items():
        if 0 in spec.shape_of(spec.variable(name)):  # beside categories alone
            continue
        text = str(prior)
        if prior.kind == "ConjugateNormal" and "strength" not in prior.arguments:
            text = text.replace(")", f", strength={name}_strength)", 1)
        if name == "weights" and spec.variable(name) == "typical_weights":
            text += f", on {spec.variable(name)}"
        rows[name] = text + (", shared" if name in spec.shared else ""), steps[name]
    if spec.family.location is None:
        rows["origin"] = f"fixed at {origin_text(spec)}; {spec.family.drift} is an offset from it", "none"
    if "orientation" in spec.dims:
        rows["orientation"] = "uniform", steps["variances"].replace("conjugate", "von Mises")
    rows["z"] = (
        f"Categorical({spec.parts.weights.row_weights_name})",
        "PyMC's own step" if "z" in held else "collapsed Gibbs",
    )
    if spec.latent:
        exact = "ARMS" if spec.family_options.get("latent_step") == "arms" else "exact Gibbs"
        rows[spec.latent.name] = (
            "the family's mixing law",
            "PyMC's own step" if spec.latent.name in held else exact,
        )
    if spec.has_true_values:
        name = spec.parts.recording.latent_name
        step = "PyMC's own step" if name in held else schedule.methods(lower(spec, held), "cells")
        rows[name] = spec.parts.recording.latent_prior, step
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "step"]).rename_axis("parameter")


def count_parameters(spec: Spec, values: Mapping[str, np.ndarray]) -> float:
    """Free parameters, for BIC."""
    counts = {name: count for part in spec.parts for name, count in part.counts(values).items()}
    return float(
        sum(count for name, count in counts.items() if name in spec.priors and not spec.priors[name].is_fixed)
    )
