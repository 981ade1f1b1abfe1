"""The fast driver: chains of the compiled sweep on threads."""

import time
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.acceptance import acceptance_rates, caution_stuck_moves
from mixzoo.custom_samplers.pilots import Pilot, run_pilots
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler, default_thin
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.binding import latent_values
from mixzoo.models.conversion import to_values
from mixzoo.models.lowering import lower
from mixzoo.models.memory import require_memory
from mixzoo.models.spec import Spec
from mixzoo.results.run import Run

_ROUND_SECONDS = 0.15  # how often the chains return to Python, for the progress bar and Ctrl-C
_RIVAL_WAIC, _RIVAL_AGREEMENT = 6.0, 0.7
_DRAW_COPIES = 6  # flat, named, relabelled, and the diagnostics' work


def check_memory(spec: Spec, settings: Settings) -> None:
    n, k, d, kept = spec.n, spec.k, spec.d, settings.chains * settings.draws
    cells = d * spec.parts.warp.stored_rows
    per_row = settings.chains * (cells + 4) + 3 * cells + 3 * k
    parts = {
        "Use fewer chains, or a sample of the rows.": 8 * n * per_row,
        "Use fewer draws, or fewer columns.": 8 * kept * _DRAW_COPIES * (k + 1) * (d + 2) ** 2,
        "Leave store_latents off, or use fewer draws.": 40 * kept * n * settings.store_latents,
    }
    request = f"Fitting {n:,} x {d} with k = {k} and {settings.chains} chains of {settings.draws:,} draws"
    require_memory(sum(parts.values()), request, max(parts, key=parts.__getitem__))


def _rival_caution(pilots: list[Pilot]) -> list[str]:
    """R-hat cannot see a mode that no chain visits."""
    best = pilots[0].evaluation.probabilities.argmax(axis=1)
    for pilot in pilots[1:]:
        gap = pilot.score - pilots[0].score
        if gap < _RIVAL_WAIC:
            agreement = adjusted_rand_index(best, pilot.evaluation.probabilities.argmax(axis=1))
            if agreement < _RIVAL_AGREEMENT:
                return [
                    f"A different clustering (ARI {agreement:.2f} with this one) fitted about as well in the pilot "
                    f"runs (WAIC {gap:+.1f}). Compare other seeds, or another k."
                ]
    return []


class _Chain:
    """A sampler and the draws that it has made."""

    def __init__(
        self, spec: Spec, problem: Problem, start: np.ndarray, rng: np.random.Generator, settings: Settings
    ) -> None:
        self.spec, self.rng, self.settings = spec, rng, settings
        self.sampler = Sampler(problem, rng)
        self.sampler.load(start)
        self.sampler.set_tuning(True)
        self.thin = settings.thin or default_thin(problem)
        self.last_tuning = start[None]
        self.draws: list[np.ndarray] = []
        self.latents: list[dict[str, np.ndarray]] = []

    def advance(self, count: int, tuning: bool, helpers: Executor) -> None:
        threads = max(self.settings.threads // self.settings.chains, 1)
        if tuning:
            self.last_tuning = self.sampler.run(count, 1, helpers, threads)
            return
        self.sampler.set_tuning(False)
        for size in [1] * count if self.settings.store_latents else [count]:
            self.draws.append(self.sampler.run(size, self.thin, helpers, threads))
            if self.settings.store_latents:
                self.latents.append(latent_values(self.spec, self.sampler, self.rng))


def _run_rounds(
    chains: list[_Chain], settings: Settings, pool: Executor, helpers: Executor, update: Any
) -> None:
    """All chains advance together, so that an interrupt leaves each with the same number of draws."""
    count = 1
    for tuning, remaining in ((True, settings.tune), (False, settings.draws)):
        update(description="Tuning" if tuning else "Sampling")
        while remaining:
            size, began = min(count, remaining), time.perf_counter()
            futures = [pool.submit(chain.advance, size, tuning, helpers) for chain in chains]
            wait(futures)
            for future in futures:
                future.result()
            remaining -= size
            update(advance=size)
            count = int(np.clip(size * _ROUND_SECONDS / (time.perf_counter() - began), 1, 10 * count))


def _collect(
    spec: Spec, problem: Problem, chains: list[_Chain], run: Run
) -> tuple[dict[str, np.ndarray], Run]:
    if all(chain.draws for chain in chains):
        parts = [np.concatenate(chain.draws) for chain in chains]
    else:
        parts = [chain.last_tuning for chain in chains]
        caution = "Sampling was interrupted during tuning; these are warm-up draws, not a posterior sample."
        run = replace(run, cautions=(*run.cautions[:-1], caution), settled=False)
    length = min(map(len, parts))
    flat = np.stack([part[:length] for part in parts])
    if np.isnan(flat).any():
        raise FloatingPointError("A chain reached NaN. Check for extreme values in the data or the priors.")
    values = to_values(spec, problem.design, flat)
    for name in chains[0].latents[0] if all(chain.latents for chain in chains) else ():
        values[name] = np.array([[draw[name] for draw in chain.latents[:length]] for chain in chains])
    return values, run


def sample_compiled(
    spec: Spec, settings: Settings
) -> tuple[dict[str, np.ndarray], Run, dict[str, np.ndarray]]:
    """Named draws of shape (chain, draw, ...), not yet relabelled; the run; and each chain's acceptance rates."""
    problem = lower(spec)
    search_rng, *chain_rngs = np.random.default_rng(settings.random_seed).spawn(1 + settings.chains)
    with (
        progress_bar(
            "Finding starts (the first run compiles)", settings.tune + settings.draws, settings.progressbar
        ) as update,
        ThreadPoolExecutor(settings.threads) as helpers,
        ThreadPoolExecutor(settings.threads) as pool,
    ):
        pilots = run_pilots(problem, search_rng, settings.starts, pool.map)
        starts = pilots[0].draws[np.linspace(-1, -len(pilots[0].draws), settings.chains).astype(int)]
        chains = [
            _Chain(spec, problem, start, rng, settings) for start, rng in zip(starts, chain_rngs, strict=True)
        ]
        cautions = _rival_caution(pilots)
        try:
            _run_rounds(chains, settings, pool, helpers, update)
        except KeyboardInterrupt:  # leaving the block waits for the round in progress
            cautions.append("Sampling was interrupted; the fit holds the draws made so far.")
            interrupted = True
        else:
            interrupted = False
    samplers = [chain.sampler for chain in chains]
    cautions = [*caution_stuck_moves(samplers), *cautions]
    run = Run("mcmc", settings.random_seed, chains[0].thin, cautions=tuple(cautions), interrupted=interrupted)
    return *_collect(spec, problem, chains, run), acceptance_rates(samplers)
