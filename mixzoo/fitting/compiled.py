"""The fast driver: chains of the compiled sweep on threads."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from enum import Flag, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from mixzoo.custom_samplers.acceptance import acceptance_rates, caution_stuck_moves
from mixzoo.custom_samplers.evaluate import evaluate
from mixzoo.custom_samplers.pilots import Pilot
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler, default_thin
from mixzoo.custom_samplers.search.modes import Search
from mixzoo.fitting.kept_draws import KeptDraws, whole_every
from mixzoo.fitting.memory_needs import memory_needs
from mixzoo.fitting.precompiling import compile_ahead
from mixzoo.fitting.progress import Update
from mixzoo.fitting.settings import Settings
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.binding import latent_values
from mixzoo.models.conversion import to_values
from mixzoo.models.counts import refuse_fractions
from mixzoo.models.lowering import lower
from mixzoo.models.memory import require_memory
from mixzoo.models.spec import Spec
from mixzoo.results.run import Run

_ROUND_SECONDS = 0.15  # how often the chains return to Python, for the progress bar and Ctrl-C
_RIVAL_WAIC, _RIVAL_AGREEMENT = 6.0, 0.7
_DRAWS_COMPARED = 20
_NUMBERS_AT_ONCE = 2**21  # of flat draws


def check_memory(spec: Spec, settings: Settings) -> None:
    refuse_fractions(spec.counts)
    needs, length = memory_needs(spec, settings), f"{settings.chains} chains of {settings.draws:,} draws"
    request = f"Fitting {spec.n:,} x {spec.d} with k = {spec.k} and {length}"
    require_memory(sum(needs.values()), request, max(needs, key=needs.__getitem__))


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
    """A sampler, which hands its draws to `keep`."""

    def __init__(
        self,
        spec: Spec,
        problem: Problem,
        start: np.ndarray,
        rng: np.random.Generator,
        settings: Settings,
        keep: Callable[[dict[str, np.ndarray]], None],
    ) -> None:
        self.spec, self.rng, self.settings, self.keep = spec, rng, settings, keep
        self.sampler = Sampler(problem, rng)
        self.sampler.load(start)
        self.sampler.set_tuning(True)
        self.thin = settings.thin or default_thin(problem)
        self.latest = start[None]  # its last few flat draws

    def named(self, flats: np.ndarray) -> dict[str, np.ndarray]:
        if np.isnan(flats).any():
            raise FloatingPointError(
                "A chain reached NaN. Check for extreme values in the data or the priors."
            )
        return to_values(self.spec, self.sampler.problem.design, flats)

    def advance(self, count: int, tuning: bool, helpers: Executor, running: int) -> None:
        threads = max(self.settings.threads // running, 1)
        if tuning:
            self.latest = self.sampler.run(count, 1, helpers, threads)
            return
        self.sampler.set_tuning(False)
        for size in [1] * count if self.settings.store_latents else [count]:
            flats = self.sampler.run(size, self.thin, helpers, threads)
            latents = latent_values(self.spec, self.sampler, self.rng) if self.settings.store_latents else {}
            self.keep(self.named(flats) | {name: value[None] for name, value in latents.items()})
            remembered = min(_DRAWS_COMPARED, max(_NUMBERS_AT_ONCE // flats.shape[1], 2))
            self.latest = np.vstack([self.latest, flats[-remembered:]])[-remembered:]


class Sampled(NamedTuple):
    values: dict[str, np.ndarray]  # (chain, draw, ...), not yet relabelled
    run: Run
    rates: dict[str, np.ndarray]  # of acceptance, by chain
    whole: np.ndarray | None  # the draws that have the bulky variables, unless all do


class Next(Flag):
    STOP = 0
    LENGTHEN = auto()  # as many draws, over twice the span
    REGROUP = auto()  # the chains have found different modes, and more draws would not unite them


def _make_room(chains: list[_Chain], kept: KeptDraws) -> None:
    """Forget the first half of the draws, and space the rest and all later ones twice as widely."""
    kept.keep(np.arange(kept.count - 1, kept.count // 2, -2)[::-1])
    for chain in chains:
        chain.thin *= 2


def _regroup(chains: list[_Chain], kept: KeptDraws) -> None:
    """Forget all draws, and start every chain from the one that fits best."""
    recent = [chain.latest for chain in chains]
    best = max(recent, key=lambda draws: evaluate(chains[0].sampler.problem, draws).totals.mean())
    for place, chain in enumerate(chains):
        chain.sampler.load(best[-1 - place % len(best)])
        chain.sampler.set_tuning(True)
    kept.keep(np.zeros(0, int))


def _run_rounds(
    chains: list[_Chain], remaining: int, tuning: bool, pool: Executor, helpers: Executor, update: Update
) -> None:
    """All chains advance together, so that an interrupt leaves each with the same number of draws."""
    count = 1
    while remaining:
        size, began = min(count, remaining), time.perf_counter()
        futures = [pool.submit(chain.advance, size, tuning, helpers, len(chains)) for chain in chains]
        wait(futures)
        for future in futures:
            future.result()
        remaining -= size
        update(advance=size)
        most = min(10 * count, _NUMBERS_AT_ONCE // chains[0].latest.shape[1] + 1)
        count = int(np.clip(size * _ROUND_SECONDS / (time.perf_counter() - began), 1, most))


def _tune(chains: list[_Chain], settled: bool, pool: Executor, helpers: Executor, update: Update) -> None:
    """From a start that has not `settled`, each chain would come to rest in another mode. So one goes ahead."""
    settings, leader = chains[0].settings, chains[0].sampler
    ahead, together = (0, settings.tune) if settled else (settings.tune, settings.tune // 4)
    update(description="Tuning", total=3 * ahead + together + settings.draws, completed=0)
    if ahead:
        _run_rounds(chains[:1], ahead, True, pool, helpers, update)
        leader.set_tuning(False)  # it overshoots only then
        _run_rounds(chains[:1], 2 * ahead, True, pool, helpers, update)
        for chain in chains[1:]:
            chain.sampler.follow(leader)
    _run_rounds(chains, together, True, pool, helpers, update)


def _collect(chains: list[_Chain], kept: KeptDraws, cautions: list[str], interrupted: bool) -> Sampled:
    first, samplers = chains[0], [chain.sampler for chain in chains]
    settled, cautions = kept.count > 0, [*caution_stuck_moves(samplers), *cautions]
    if not settled:
        cautions.append(
            "Sampling was interrupted during tuning; these are warm-up draws, not a posterior sample."
        )
    elif interrupted:
        cautions.append("Sampling was interrupted; the fit holds the draws made so far.")
    if settled:
        values, whole = (
            kept.gathered(),
            kept.whole if first.spec.bulky and kept.whole.size < kept.count else None,
        )
    else:
        length = min(len(chain.latest) for chain in chains)
        values, whole = first.named(np.stack([chain.latest[:length] for chain in chains])), None
    run = Run(
        "mcmc",
        first.settings.random_seed,
        first.thin,
        tuple(cautions),
        settled=settled,
        interrupted=interrupted,
    )
    return Sampled(values, run, acceptance_rates(samplers), whole)


def run_chains(
    spec: Spec,
    settings: Settings,
    search: Search,
    update: Update,
    judge: Callable[[Sampled], Next],
    problem: Problem | None = None,
) -> Sampled:
    """The chains go on until the judge stops them."""
    problem = problem or lower(spec)
    compile_ahead(problem, settings.threads)
    search_rng, *chain_rngs = np.random.default_rng(settings.random_seed).spawn(1 + settings.chains)
    with ThreadPoolExecutor(settings.threads) as helpers, ThreadPoolExecutor(settings.threads) as pool:
        pilots = search(problem, search_rng, settings.starts, pool.map).pilots
        starts = pilots[0].draws[np.linspace(-1, -len(pilots[0].draws), settings.chains).astype(int)]
        every = whole_every(spec, settings.chains, settings.draws)
        kept = KeptDraws(spec.bulky, every, settings.chains, settings.draws)
        chains = [
            _Chain(spec, problem, starts[place], rng, settings, partial(kept.add, place))
            for place, rng in enumerate(chain_rngs)
        ]
        cautions, settled = _rival_caution(pilots), pilots[0].settled
        del pilots
        try:
            _tune(chains, settled, pool, helpers, update)
            update(description="Sampling")
            _run_rounds(chains, settings.draws, False, pool, helpers, update)
            while step := judge(sampled := _collect(chains, kept, cautions, interrupted=False)):
                if Next.LENGTHEN in step:
                    pool.submit(_make_room, chains, kept).result()  # where Ctrl-C cannot cut it short
                if Next.REGROUP in step:
                    _regroup(chains, kept)
                    sweeps = settings.tune * chains[0].thin // 2
                    update(description="Moving all chains to the best one's mode", total=sweeps, completed=0)
                    _run_rounds(chains, sweeps, True, pool, helpers, update)
                wanted = settings.draws - kept.count
                update(
                    description=f"Sampling on, {chains[0].thin} sweeps per draw", total=wanted, completed=0
                )
                _run_rounds(chains, wanted, False, pool, helpers, update)
            return sampled
        except KeyboardInterrupt:  # leaving the block waits for the round in progress
            pass
    return _collect(chains, kept, cautions, interrupted=True)
