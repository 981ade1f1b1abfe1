"""The family's latent, by row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixzoo.custom_samplers.latent_means import latent_means
from mixzoo.models.lowering import lower
from mixzoo.results.posterior import Posterior

_MOST_DRAWS, _MOST_WITH_INTERVALS = 400, 40


def latent_table(posterior: Posterior) -> pd.DataFrame:
    """On the rows as they were given. A blank one, or one with a count of 0, has no value."""
    spec, latent = posterior.spec, posterior.spec.family.latent
    if latent is None:
        raise ValueError(
            f"A {spec.family.title} mixture has no latent but z, whose posterior is `probabilities`."
        )
    means, flats = np.ones((2, spec.n)), posterior.thinned
    if spec.latent:  # otherwise it is fixed at 1
        flats = flats[:: -(-len(flats) // (_MOST_WITH_INTERVALS if spec.has_true_values else _MOST_DRAWS))]
        problem = lower(replace(spec, observed=spec.table.values))
        means = latent_means(problem, flats, np.random.default_rng(0))
    names = [latent.name, *filter(None, [latent.reciprocal])]
    values = np.where(spec.blank[:, None], np.nan, means[: len(names)].T)
    if spec.counts:
        return pd.DataFrame(spec.counts.fold(values, np.nan), spec.counts.table.index, names)
    return pd.DataFrame(values, spec.table.index, names)
