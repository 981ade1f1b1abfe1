"""Facts about a specification for people: its priors, its steps, and how many parameters it has."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from mixzoo.models.edits import close_held
from mixzoo.models.lowering import lower_without_rows
from mixzoo.models.spec import Spec


def _step(spec: Spec, name: str, held: Collection[str]) -> str:
    prior, family = spec.priors[name], spec.family
    if prior.is_fixed:
        return "none"
    if spec.variable(name) in held:
        return "PyMC's own step (NUTS where it can)"
    if family.tilts and name not in ("weights", "noise_weight", "pooled_scale", *spec.strengths):
        return "Metropolis"
    if family.shape and name == family.shape.name:
        conjugate = "conjugate Gibbs, and " if lower_without_rows(spec).conjugate_shape else ""
        return f"{conjugate}slice with the latent integrated out"
    if name == "log_pooling" or (family.power and name == family.power.name):
        return "slice with Sigma integrated out"
    return "conjugate Gibbs"


def prior_table(spec: Spec, held: Collection[str] = ()) -> pd.DataFrame:
    """One row per prior, then the latents."""
    held = close_held(spec, held)
    rows = {}
    for name, prior in spec.priors.items():
        text = str(prior)
        if prior.kind == "ConjugateNormal" and "strength" not in prior.arguments:
            text = text.replace(")", f", strength={name}_strength)", 1)
        rows[name] = text + (", shared" if name in spec.shared else ""), _step(spec, name, held)
    if "orientation" in spec.dims:
        rows["orientation"] = "uniform", _step(spec, "variances", held).replace("conjugate", "von Mises")
    rows["z"] = "Categorical(weights)", "PyMC's own step" if "z" in held else "collapsed Gibbs"
    if spec.latent:
        exact = "ARMS" if spec.family_options.get("latent_step") == "arms" else "exact Gibbs"
        rows[spec.latent.name] = (
            "the family's mixing law",
            "PyMC's own step" if spec.latent.name in held else exact,
        )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "step"]).rename_axis("parameter")


def count_parameters(spec: Spec, values: Mapping[str, np.ndarray]) -> float:
    """Free parameters, for BIC. Pooled covariances count by how far the data outweigh the pooling."""
    k, d, structure = spec.k, spec.d, spec.structure
    counts: dict[str, float] = {"weights": k - 1, "noise_weight": 1} | dict.fromkeys(
        spec.family.vectors, k * d
    )
    counts |= {scalar.name: 1 if scalar.name in spec.shared else k for scalar in spec.family.scalars}
    counts[structure.parameter] = structure.count_sizes(k, d) + structure.count_angles(k, d)
    if spec.pooled:
        rows = spec.counted * values["weights"]
        freedom = np.mean(rows / (rows + d + np.exp(values["log_pooling"])))
        counts["Sigma"] = (1 + (k - 1) * freedom) * d * (d + 1) / 2
    return float(
        sum(count for name, count in counts.items() if name in spec.priors and not spec.priors[name].is_fixed)
    )
