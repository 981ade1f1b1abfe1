"""Geweke's joint test: alternating "simulate data" and "sweep" must leave the prior as it is.

Each replicate starts at its own draw from the declared PyMC prior, so replicates are independent and
the Monte Carlo error is known exactly.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from mixzoo.custom_samplers.moves.categories import CategoryShares, CategoryTally
from mixzoo.custom_samplers.moves.cells import Imputation
from mixzoo.custom_samplers.moves.density import block_cells
from mixzoo.custom_samplers.moves.gating import GateParameters
from mixzoo.custom_samplers.moves.joint import LEARNED_AFTER, Learned
from mixzoo.custom_samplers.moves.sample_weights import WeightsBySample
from mixzoo.custom_samplers.moves.true_values import Readings
from mixzoo.custom_samplers.moves.tuned import JOINT
from mixzoo.custom_samplers.problem import by_column, unflatten
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.models.binding import inspect_model
from mixzoo.models.building import build_spec
from mixzoo.models.conversion import components_of, to_values, write_values
from mixzoo.models.declaration import declare
from mixzoo.models.edits import close_held
from mixzoo.models.lowering import lower
from mixzoo.models.mixture_draws import draw_mixture_rows
from mixzoo.models.own_terms import compile_terms
from mixzoo.models.parts.categories import Categories
from mixzoo.models.parts.effects import with_effects
from mixzoo.models.parts.gating import WeightCovariates, weights_at
from mixzoo.models.row_data import RowData
from tests.families import NO_COMPILING

ROWS, ALTERNATIONS, SWEEPS = 8, 2, 8
THRESHOLD = 4.6  # about 3,000 statistics in all cases together, at a 1% chance of any false alarm


def small_spec(family, d=2, k=2, missing=False, recorded=False, categories=False, **options):
    """Whatever is taken from the data is frozen here; the test then replaces the rows."""
    x = np.random.default_rng(0).lognormal(1.0, 0.3, (ROWS, d)) * np.arange(1, d + 1)
    if missing:
        x[0, 0] = x[1, 0] = x[2, -1] = x[3, :] = np.nan
    if recorded:  # each column in its own way: censored at both ends, rounded, and two-valued
        x[:, 1], x[:, 2] = (
            np.round(x[:, 1] / 2) * 2,
            np.where(np.isnan(x[:, 2]), np.nan, 6 + 4 * (np.arange(ROWS) % 2)),
        )
        options = {"resolution": {"x1": 2}, "limits": {"x0": (2.6, 3.2)}, **options}
    if categories:
        x = pd.DataFrame(x).add_prefix("x").assign(a=list("pqpqpqpq"), b=[*"uvwuv", None, *"wu"])
    return build_spec(x, k, family, {"resolution": 0, **options})


def prior_draws(model, spec, problem, replicates):
    """A potential must be at most 0, so that it can act by rejection."""
    names, spare = [name for name in spec.dims if name != "center"], 6 if model.potentials else 1
    variables = [model[name] for name in names] + [sum(model.potentials, pt.zeros(()))]
    *draws, potential = pm.draw(variables, spare * replicates, random_seed=1, mode=NO_COMPILING)
    kept = np.flatnonzero(np.log(np.random.default_rng(1).random(potential.size)) < potential)[:replicates]
    flat = np.tile(problem.initial, (replicates, 1))
    write_values(
        spec, problem.design, {name: each[kept] for name, each in zip(names, draws, strict=True)}, flat
    )
    return flat


def simulate_into(sampler, spec, rng):
    chain, design = sampler.chain, sampler.problem.design
    values = to_values(spec, design, chain.now.flat)
    components = components_of(spec, values)
    weights = chain.now.weights[None, :-1]
    if spec.samples:
        weights = chain.record(WeightsBySample).sample_weights[spec.samples.codes] * weights.sum()
    if gates := spec.by_row.get(WeightCovariates):
        weights = weights_at(values, gates.standardised()) * weights.sum()
    z = np.minimum((weights.cumsum(axis=1) < rng.random((spec.n, 1))).sum(axis=1), spec.k - 1 + spec.noise)
    w = (
        spec.latent.draw(rng, np.append(components.shape, components.shape[0])[z], spec.d)
        if spec.latent
        else None
    )
    shifts = [
        part.shift(values, spec.frame.units(chain.now.warp)[1])
        for part in spec.parts.added
        if hasattr(part, "shift")
    ]
    x, hidden = (
        draw_mixture_rows(spec, rng, components, z, w, sum(shifts) if shifts else None),
        np.isnan(spec.observed),
    )
    x, rows = with_effects(spec, values, x, slice(None), z), chain.rows
    if part := spec.parts.categories:
        codes = np.where(spec.table.codes < 0, -1, part.simulate(values, z, rng))
        (terms,) = part.compiled((), RowData(Categories(codes)))
        chain.record(CategoryTally).levels[:] = terms.levels[rows.source].T
    if chain.has(Readings):
        own = chain.record(Readings)
        x = np.where(hidden, np.nan, x)
        own.recorded[:] = by_column(
            sampler.problem, spec.frame.standardise(spec.parts.recording.observe(x, rng)), rows.source
        )
        exact = np.where(spec.parts.recording.latent_cells, np.nan, x)
        own.noise[:] = np.where(spec.frame.in_box(exact), sampler.problem.noise, -np.inf)[rows.source]
    elif spec.has_true_values:
        written = np.where(hidden, np.nan, spec.record(x))
        intervals = spec.parts.recording.unknown(written, spec.intervals_of(written))[1]
        ends = (np.array(intervals) - spec.frame.centre) / spec.frame.scale
        own = chain.record(Imputation)
        own.bounds[:] = ends.T[:, rows.source]
        x = np.where(hidden & spec.family.has_marginals, np.nan, x)
        unboxed = ends[0] < ends[1]
        own.noise[:] = np.where(
            spec.frame.in_box(np.where(unboxed, np.nan, x)), sampler.problem.noise, -np.inf
        )[rows.source]
    else:
        x = np.where(hidden, np.nan, x)
    rows.y[:] = by_column(sampler.problem, spec.frame.standardise(x), rows.source)
    rows.known[:] = np.where(spec.known >= 0, z, -1)[rows.source]
    rows.noise[:] = np.where(spec.frame.in_box(x), sampler.problem.noise, -np.inf)[rows.source]
    sampler.set_latents(z, w)
    return z, np.ones(spec.n) if w is None else w


def effects_removed(sampler, j, row):
    """A complete row's cells, as component j sees them."""
    cells, first = block_cells(sampler.chain, j, sampler.chain.rows.y, row, 1, 0, 0)
    return cells[: sampler.problem.design.d, first].copy()


def row_statistics(sampler, z, w):
    """These tie the parameters to the data, which a sampler that ignored the data would fail."""
    now, row = sampler.chain.now, np.flatnonzero(sampler.chain.rows.source == len(z) - 1)[0]
    j = min(z[-1], len(now.shape) - 1)
    cells = sampler.chain.rows.y[: sampler.problem.design.d, row]  # they move only if they are intervals
    moved = effects_removed(sampler, j, row) if sampler.problem.parts.warp.differs_by_row else cells
    residuals = (moved - now.coefficients[0, j]) ** 2 / (
        np.diag(now.sigma[j]) if now.sigma.size else now.variances[j]
    )
    own = 0.0
    if sampler.chain.has(CategoryTally):
        own = (
            sampler.chain.record(CategoryShares)
            .category_shares[j, sampler.chain.record(CategoryTally).levels[:, row]]
            .prod()
        )
    if sampler.chain.has(GateParameters):
        own += sampler.chain.record(GateParameters).gate_slopes[j, 0]
    return [np.mean(z == 0), z[-1] == z[-2], w[-1] if z[-1] == j else 1.0, own, *residuals, *cells]


def learn_from_the_prior(sampler, spec, flats, rng):
    """The joint move runs only once tuning has taught it a proposal. Other step sizes stay as they were."""
    if sampler.chain.has(Learned):
        for flat in [*flats] * -(-LEARNED_AFTER // len(flats)):
            sampler.load(flat)
            simulate_into(sampler, spec, rng)
            sampler.set_tuning(True)
            sampler.run(1)
        sampler.set_tuning(False)
        sampler.chain.steps[:] = 0.0
        sampler.chain.steps[:, JOINT] = -0.7


def joint_scores(spec, held=(), replicates=1500, sabotage=None, potential=None):
    """z-scores of the change in each statistic's rank, and in its distance from the middle rank."""
    problem, rng = lower(spec, close_held(spec, held)), np.random.default_rng(2)
    model = declare(spec)
    if potential:
        pm.Potential("potential", potential(model), model=model)
    if terms := compile_terms(model, inspect_model(model)):
        spec, problem = terms.spec, terms.problem
    sampler = Sampler(problem, 3)
    before = prior_draws(model, spec, problem, replicates)
    learn_from_the_prior(sampler, spec, before[:LEARNED_AFTER], rng)
    if sabotage:
        sabotage(sampler)
    after, rows = np.empty_like(before), np.empty((2, replicates, 4 + 2 * spec.d))
    for replicate, flat in enumerate(before):
        sampler.load(flat)
        for _ in range(ALTERNATIONS):
            rows[0, replicate] = row_statistics(sampler, *simulate_into(sampler, spec, rng))
            after[replicate] = sampler.run(1, SWEEPS)[0]
        rows[1, replicate] = row_statistics(sampler, *sampler.latents())
    assert np.isfinite(after[np.isfinite(before)]).all()
    first, second = (unflatten(problem.design, flat) for flat in (before, after))
    for name in ("shape", "warp"):  # a parameter that never moved would keep its prior too
        if getattr(problem.design, name).free:
            assert (first[name] != second[name]).mean(axis=0).min() > 0.5, f"{name} is stuck"
    first["rows"], second["rows"] = rows
    scores = {}
    for name in first:
        pair = np.stack([first[name], second[name]]).reshape(2 * replicates, -1)
        ranks = (stats.rankdata(pair.astype(np.float32), axis=0) / (2 * replicates) - 0.5).reshape(
            2, replicates, -1
        )
        change = np.hstack([ranks[1] - ranks[0], np.abs(ranks[1]) - np.abs(ranks[0])])
        moved = change.std(axis=0) > 0
        if moved.any():
            scores[name] = (
                np.abs(change.mean(axis=0)[moved] / change.std(axis=0)[moved]).max() * replicates**0.5
            )
    return scores
