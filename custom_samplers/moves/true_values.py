"""The true values of cells that have a known error, or that wrap around.

As for intervals, a chain keeps them in its own `Rows.y`, so every other move sees exact data.
"""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import copy, log
from mixzoo.custom_samplers.maths.linalg import inner_square
from mixzoo.custom_samplers.maths.random import normal, uniform
from mixzoo.custom_samplers.moves.density import TOP, TOTAL, mixture_block, runs_of
from mixzoo.custom_samplers.records import Cube, Matrix, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain


class Readings(Record):
    """In the order of `Rows`."""

    recorded: Matrix  # (d, n)
    spans: Matrix  # (d, n) each cell's standard error or period; 0 where it is exact or missing
    periodic: bool
    box: Matrix  # (2, d) of the noise
    noise: Vector  # (n,) its log-density while a row's cells are inside the box
    kept: Cube  # (shards, d + 2, BLOCK) a block's cells, noise and log-density before a proposal


readings = attachment(Readings)


@inlined
def _turn(stream: Stream) -> float:
    return 1.0 if uniform(stream) < 0.5 else -1.0


@kernel
def _propose_row(chain: Chain, row: int, stream: Stream) -> bool:
    """A turn of each angle at random, or fresh errors. Returns whether the row lies in the noise's box."""
    own, y, inside = readings(chain), chain.rows.y, True
    for column in range(chain.design.d):
        span = own.spans[column, row]
        if span > 0.0:
            if not own.periodic:
                y[column, row] = own.recorded[column, row] + span * normal(stream)
            elif uniform(stream) < 0.5:
                y[column, row] += span * _turn(stream)
            inside &= own.box[0, column] <= y[column, row] <= own.box[1, column]
    return inside


@kernel
def bar_noise_rows(chain: Chain, shard: int) -> None:
    """A row cannot be noise while one of its true values lies outside the box."""
    own, rows = readings(chain), chain.rows
    for row in range(rows.blocks[rows.shards[shard]], rows.blocks[rows.shards[shard + 1]]):
        rows.noise[row] = own.noise[row]
        for column in range(chain.design.d):
            inside = own.box[0, column] <= rows.y[column, row] <= own.box[1, column]
            if own.spans[column, row] > 0.0 and not inside:
                rows.noise[row] = -math.inf


@kernel
def propose_true_values(chain: Chain, shard: int) -> None:
    """The proposal cancels what was recorded, which leaves the mixture's density. So a row can change component."""
    own, rows, d, stream = readings(chain), chain.rows, chain.design.d, chain.streams[shard]
    kept, vectors = own.kept[shard], chain.scratch.vectors[shard]
    for block in range(rows.shards[shard], rows.shards[shard + 1]):
        start, stop = rows.blocks[block], rows.blocks[block + 1]
        mixture_block(chain, block, shard)
        for column in range(d):
            copy(rows.y[column, start:stop], kept[column])
        for i in range(stop - start):
            kept[d, i], kept[d + 1, i] = rows.noise[start + i], vectors[TOP, i] + log(vectors[TOTAL, i])
            inside = _propose_row(chain, start + i, stream)
            rows.noise[start + i] = own.noise[start + i] if inside else -math.inf
        mixture_block(chain, block, shard)
        for i in range(stop - start):
            if not log(uniform(stream)) < vectors[TOP, i] + log(vectors[TOTAL, i]) - kept[d + 1, i]:
                rows.noise[start + i] = kept[d, i]
                for column in range(d):
                    rows.y[column, start + i] = kept[column, i]


@kernel
def propose_in_noise(chain: Chain, shard: int) -> None:
    """For the rows that are noise, whose density is flat in the box."""
    rows, kept = chain.rows, readings(chain).kept[shard]
    stop = rows.blocks[rows.shards[shard + 1]]
    for place in range(stop - chain.groups.counts[shard, chain.design.k], stop):
        row = int(chain.groups.order[place])
        for column in range(chain.design.d):
            kept[column, 0] = rows.y[column, row]
        if not _propose_row(chain, row, chain.streams[shard]):
            for column in range(chain.design.d):
                rows.y[column, row] = kept[column, 0]


@kernel
def _turn_row(chain: Chain, j: int, precision: Matrix, place: int, stream: Stream) -> None:
    groups, coefficients = chain.groups, chain.now.coefficients
    row, w = groups.order[place], groups.w[place]
    for column in range(chain.design.d):
        if readings(chain).spans[column, row] > 0.0:
            step, pull = readings(chain).spans[column, row] * _turn(stream), 0.0
            for other in range(chain.design.d):
                centre = coefficients[LOCATION, j, other] + w * coefficients[DRIFT, j, other]
                pull += precision[column, other] * (groups.y[other, place] - centre)
            if log(uniform(stream)) * w < -step * (pull + 0.5 * step * precision[column, column]):
                groups.y[column, place] += step
                chain.rows.y[column, row] = groups.y[column, place]


@kernel
def turn_angles(chain: Chain, shard: int) -> None:
    """A Metropolis step of one turn for each angle, given z, w and the row's other cells."""
    for j in range(chain.design.k):
        precision = inner_square(chain.factorised.whiten[j])
        for run in runs_of(chain, shard, j):
            for place in range(run[0], run[1]):
                _turn_row(chain, j, precision, place, chain.streams[shard])
