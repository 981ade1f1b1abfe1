"""A sampling problem on plain arrays, and the memory that a chain needs for it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.layout import component_spans
from mixzoo.custom_samplers.maths.lanes import WIDTH
from mixzoo.custom_samplers.maths.random import new_streams
from mixzoo.custom_samplers.parts.assembly import CompiledParts
from mixzoo.custom_samplers.records import SLOTS
from mixzoo.custom_samplers.state import (
    BLOCK,
    DRAW_LATENT,
    LOG_DENSITY,
    MOVE_KINDS,
    Chain,
    Factorised,
    Groups,
    Parameters,
    Rows,
    Scratch,
)

Seed = np.random.SeedSequence | np.random.Generator | int
_ROWS_PER_SHARD, _MAX_SHARDS = 16384, 16  # set by the data alone, so that draws do not depend on cores


@dataclass(frozen=True, eq=False)
class Problem:
    y: np.ndarray  # (n, d) standardised, NaN where missing
    known: np.ndarray  # (n,) given component, or -1
    noise: np.ndarray  # (n,) log-density of the noise component
    design: Design
    law: Law
    parts: CompiledParts
    initial: np.ndarray  # flat parameters, with every fixed value in place
    draws_z: bool = True
    draws_w: bool = True
    conjugate_shape: bool = False
    counts: np.ndarray | None = None  # (n,) weights of the rows, which only EM honours

    @cached_property
    def rows(self) -> Rows:
        return _arrange_rows(self)

    def subset(self, rows: np.ndarray | slice) -> "Problem":
        parts = CompiledParts(part.subset(rows) for part in self.parts)
        by_row = {name: getattr(self, name) for name in ("y", "known", "noise", "counts")}
        return replace(
            self, parts=parts, **{name: value[rows] for name, value in by_row.items() if value is not None}
        )


def parameter_count(design: Design) -> int:
    return sum(math.prod(each.shape) for each in design.layout().values())


def unflatten(design: Design, flat: np.ndarray) -> dict[str, np.ndarray]:
    """Named views of flat parameters, with any leading axes."""
    views, start = {}, 0
    for name, (shape, *_) in design.layout().items():
        stop = start + math.prod(shape)
        views[name], start = flat[..., start:stop].reshape(*flat.shape[:-1], *shape), stop
    return views


def by_column(problem: Problem, y: np.ndarray, source: np.ndarray) -> np.ndarray:
    """`Rows.y`, from the rows in the data's order."""
    rows = problem.parts.warp.with_extra_rows(np.nan_to_num(y.T, nan=1.0))
    arranged = aligned_zeros(len(rows), len(y))
    for row, out in zip(rows, arranged, strict=True):
        out[:] = row[source]
    return arranged


def _arrange_rows(problem: Problem) -> Rows:
    y, known, noise = problem.y, problem.known, problem.noise
    n, d = y.shape
    ranks = problem.parts.recording.ranks(y)
    incomplete = ranks.any(axis=1)
    masks, codes = np.unique(ranks[incomplete], axis=0, return_inverse=True)
    masks = np.vstack([np.zeros((1, d), ranks.dtype), masks])
    pattern = np.zeros(n, np.int32)
    pattern[incomplete] = codes.ravel() + 1
    source = np.argsort(pattern, kind="stable")
    edges = np.cumsum([0, *np.bincount(pattern)])
    starts = [np.arange(start, stop, BLOCK) for start, stop in zip(edges[:-1], edges[1:], strict=True)]
    blocks = np.concatenate([*starts, [n]])
    shards = min(max(n // _ROWS_PER_SHARD, 1), _MAX_SHARDS)
    return Rows(
        y=by_column(problem, y, source),
        source=source,
        known=known[source],
        labelled=bool((known >= 0).any()),
        noise=noise[source],
        pattern=pattern[source],
        columns=np.argsort(masks, axis=1, kind="stable"),
        observed=d - np.count_nonzero(masks, axis=1),
        blocks=blocks,
        shards=np.searchsorted(blocks, np.linspace(0, n, shards + 1)),
    )


def _new_groups(rows: Rows, k: int, side: int, sampling: bool) -> Groups:
    d, shards = rows.columns.shape[1], rows.shards.size - 1
    n = rows.y.shape[1] if sampling else 0
    longest = int(np.diff(rows.blocks[rows.shards]).max()) if sampling else 0
    capacity = longest // BLOCK + min(k * rows.observed.size, longest) + 1
    return Groups(
        z=np.zeros(n, np.int32),
        order=np.zeros(n, np.int32),
        y=aligned_zeros(len(rows.y), n),
        w=np.ones(n),
        delta=np.zeros(n),
        skew=np.zeros(n),
        counts=np.zeros((shards, k + 1), np.int64),
        runs=np.zeros((shards, capacity, 3), np.int64),
        first_run=np.zeros((shards, k + 1), np.int64),
        run_q=np.zeros((shards, capacity)),
        shard_moments=np.zeros((shards, k, side + 2, d + 2)),
        moments=np.zeros((k, side + 2, d + 2)),
        dof=np.zeros(k),
        scatter=np.zeros((k, side, side)),
    )


def aligned_zeros(*shape: int) -> np.ndarray:
    """On a 64-byte boundary, so that vector loads stay within cache lines, and with room to read lanes."""
    memory = np.zeros(math.prod(shape) + 8 + WIDTH)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def _parameters(design: Design, flat: np.ndarray) -> Parameters:
    views = unflatten(design, flat)
    core = {name: views[name] for name in design.core_layout()}
    return Parameters(flat=flat, spans=component_spans(design.layout()), **core)


def attach_optional(chain: Chain, design: Design) -> None:
    views = unflatten(design, chain.now.flat)
    for prior in design.optional:
        chain.attach(prior.record({name: views[name] for name in prior.layout(design.k, design.d)}))


def new_chain(problem: Problem, seed: Seed = 0, sampling: bool = True) -> Chain:
    """A chain at `problem.initial`. Without `sampling` it can only evaluate densities, and is small."""
    design, rows, law = problem.design, problem.rows, problem.law
    k, d, shards = design.k, design.d, rows.shards.size - 1
    tasks, side = max(k, shards), design.covariance.side
    slots = k + (tasks if rows.observed.size > 1 else 0)
    now, before = problem.initial.copy(), problem.initial.copy()
    chain = Chain(
        rows=rows,
        design=design,
        now=_parameters(design, now),
        before=_parameters(design, before),
        factorised=Factorised(
            lower=np.zeros((slots, side, side)),
            whiten=np.zeros((slots, side, side)),
            half_log_det=np.zeros(slots),
            drift=np.zeros((slots, side)),
            q=np.zeros(slots),
        ),
        groups=_new_groups(rows, k, side, sampling),
        scratch=Scratch(
            log_density=aligned_zeros(shards, k + 1, BLOCK),
            cells=aligned_zeros(tasks, d, BLOCK),
            residuals=aligned_zeros(tasks, side, BLOCK),
            offsets=np.zeros((tasks, d + 16)),
            vectors=aligned_zeros(tasks, 6, BLOCK),
            law=aligned_zeros(tasks, 4, BLOCK),
        ),
        algebra=problem.parts.covariance.algebra(),
        streams=new_streams(seed, tasks),
        steps=np.zeros((k, MOVE_KINDS)),
        tallies=np.zeros((k, MOVE_KINDS, 2), np.int64),
        gain=np.zeros(1),
        overshooting=np.zeros(1, np.int64),
        attached=np.zeros(SLOTS, np.int64),
        log_density=LOG_DENSITY.address(law.log_density),
        draw_latent=DRAW_LATENT.address(law.draw_latent)
        if law.draw_latent and sampling and problem.draws_w
        else 0,
        log_likelihood=LOG_DENSITY.address(law.log_likelihood) if law.log_likelihood and sampling else 0,
        warps=np.zeros((0, 2), np.int64),
        row_terms=np.zeros(0, np.int64),
        own_values=np.zeros(2),
    )
    attach_optional(chain, design)
    for part in problem.parts:
        part.equip(problem, chain, sampling)
    return chain
