"""What a run will take at its peak, from what the parts declare."""

import math

from mixzoo.custom_samplers.problem import parameter_count
from mixzoo.fitting.kept_draws import whole_every
from mixzoo.fitting.settings import Settings
from mixzoo.models.lowering import lower_without_rows
from mixzoo.models.parts import FEWER_ROWS
from mixzoo.models.spec import Spec
from mixzoo.results.posterior import flats_held

_FLATS_PER_CHAIN = 8  # its state, the one before, its latest draws, and those being converted
_FLATS_PER_PILOT = 60


def memory_needs(spec: Spec, settings: Settings) -> dict[str, float]:
    """Bytes, by the remedy that would lessen them."""
    n, k, d, chains, kept = spec.n, spec.k, spec.d, settings.chains, settings.chains * settings.draws
    sizes = {name: math.prod(spec.shape_of(name)) for name in spec.dims}
    every, flat = whole_every(spec, chains, settings.draws), parameter_count(lower_without_rows(spec).design)
    draws = kept * sum(size / every if name in spec.bulky else size for name, size in sizes.items())
    moments = kept * k * (k + 1) ** 2 if spec.wide else kept * k * d * (d + 3)  # that relabelling works on
    pilots = 0 if spec.wide else settings.starts * _FLATS_PER_PILOT
    flats = flat * (chains * _FLATS_PER_CHAIN + max(pilots, min(flats_held(flat), kept)))
    narrower = "fewer columns." if spec.compact else 'covariance="factor".'
    numbers = {
        FEWER_ROWS: n * (chains * (d + 4) + 3 * d + 3 * k),
        f"Use fewer draws, or {narrower}": draws + moments / 2 + flats,
        "Leave store_latents off, or use fewer draws.": (
            settings.store_latents * kept * n * (2 + d * spec.has_true_values)
        ),
    }
    for part in spec.parts:
        for remedy, count in part.working_numbers(chains).items():
            numbers[remedy] = numbers.get(remedy, 0) + count
    return {remedy: 8 * count for remedy, count in numbers.items()}
