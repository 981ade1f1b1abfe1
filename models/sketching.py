"""The search on fewer columns: without those of pure noise, and for wide data on the leading principal components.

There a component has a whole covariance matrix, which takes up strong common factors. Distances in the columns
themselves would follow those factors, and a chain of so many parameters hardly leaves its first partition. Nor can
the model rank partitions: WAIC fails when each row sets hundreds of parameters.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mixzoo.custom_samplers.evaluate import evaluate
from mixzoo.custom_samplers.partitions import numbered_for
from mixzoo.custom_samplers.pilots import Mapper
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.counted import start_counting
from mixzoo.custom_samplers.search.modes import Modes, Search, find_modes, settle_on
from mixzoo.models.building import build_spec
from mixzoo.models.conversion import to_values
from mixzoo.models.lowering import lower
from mixzoo.models.parts.effects import effect_parts
from mixzoo.models.parts.true_values import Errors
from mixzoo.models.principal import WIDE, noise_columns, telling_components
from mixzoo.models.priors.prior import Prior
from mixzoo.models.spec import Spec
from mixzoo.models.table import Table, as_table


def sketch_of(spec: Spec) -> tuple[Table, dict[str, object]]:
    """The columns to search, and the options for a model of them."""
    labels = None if spec.classes is None else spec.known
    x = spec.observed
    scores = as_table(telling_components(x).scores if spec.d > WIDE else x[:, ~noise_columns(x)])
    return replace(scores, categorical=spec.table.categorical, codes=spec.table.codes), {
        "labels": labels,
        "resolution": 0,
    }


class Sketched(NamedTuple):
    z: np.ndarray  # (n,)
    values: dict[str, np.ndarray]  # the last draws


def solve_sketch(
    sketch: Spec, search: Search, rng: np.random.Generator, starts: int, mapper: Mapper
) -> Sketched:
    """By the best pilot."""
    problem = lower(sketch)
    draws = search(problem, rng, starts, mapper).pilots[0].draws[-10:]
    z = evaluate(problem, draws).probabilities.argmax(axis=1)
    return Sketched(z, to_values(sketch, problem.design, draws[None]))


def pooled_prior(sketched: Sketched, noise: np.ndarray) -> Prior:
    """For Sigma in all columns. Its marginal in those of the sketch is the prior that their pooling has learned."""
    spare = np.exp(sketched.values["log_pooling"].mean())
    scale = max(spare - 1, 1) * np.eye(noise.size)
    scale[np.ix_(~noise, ~noise)] = ((~noise).sum() + spare) * sketched.values["pooled_scale"].mean(
        axis=(0, 1)
    )
    return Prior("InverseWishart", {"nu": noise.size + spare, "scale": scale}, standardised=True)


def start_from(z: np.ndarray) -> Search:
    return lambda problem, rng, starts, mapper: settle_on(problem, numbered_for(problem, z), rng)


def _search_sketch(
    spec: Spec, problem: Problem, rng: np.random.Generator, starts: int, mapper: Mapper
) -> Modes:
    table, options = sketch_of(spec)
    z = solve_sketch(build_spec(table, spec.k, "t", options), find_modes, rng, starts, mapper).z
    return start_from(z)(problem, rng, starts, mapper)


def has_noise_columns(spec: Spec) -> bool:
    """That a sketch can leave out. It knows nothing of batches, covariates, errors or angles."""
    plain = not (spec.periods or spec.by_row.get(Errors))
    return plain and not effect_parts(spec) and bool(noise_columns(spec.observed).any())


def is_sketched(spec: Spec) -> bool:
    return spec.wide or ("relevant" in spec.dims and has_noise_columns(spec))


def search_for(spec: Spec, grown: np.ndarray | None = None) -> Search:
    if spec.k_range:
        return start_counting
    return partial(_search_sketch, spec) if is_sketched(spec) else partial(find_modes, grown=grown)
