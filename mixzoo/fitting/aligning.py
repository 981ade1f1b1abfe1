"""Batches are aligned under a few components before the mixture grows: among many, each would settle on one batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixzoo.custom_samplers.problem import unflatten
from mixzoo.custom_samplers.search.aligning import align
from mixzoo.fitting.progress import Update
from mixzoo.models.building import build_spec
from mixzoo.models.lowering import compiled_stand_in, lower
from mixzoo.models.parts.batches import Aligned, Batches
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.parts.slopes import Adjustments, Regressors
from mixzoo.models.table import Table

_KEPT = [kind.name for kind in (Samples, Batches, Adjustments, Regressors)] + [
    "counts",
    "resolution",
    "limits",
    "bounds",
]


def with_aligned_batches(
    table: Table, options: Mapping[str, Any], seed: int, update: Update
) -> Mapping[str, Any]:
    """The options, with the distortions at which every later search begins."""
    if options.get(Batches.name) is None:
        return options
    update(description="Aligning the batches")
    spec = build_spec(table, 2, "t", {name: options[name] for name in _KEPT if name in options})
    problem, draws = align(lower(compiled_stand_in(spec.with_points())), np.random.default_rng([seed, 3]))
    found = unflatten(problem.design, draws)["distortions"].mean(axis=0)
    return {**options, Batches.name: Aligned(options[Batches.name], found)}
