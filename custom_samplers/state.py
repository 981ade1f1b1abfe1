"""What a compiled chain works on. Everything here is in standardised units.

Given component j and a positive latent w, a row is N(location[j] + w drift[j], w sigma[j]).
"""

from typing import Any

import numpy as np

from mixzoo.custom_samplers.compiling import Interface
from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.records import (
    Codes,
    Cube,
    Cubes,
    IndexCube,
    IndexMatrix,
    Indices,
    Matrix,
    Record,
    Stream,
    Streams,
    Vector,
    int64,
    numba_type,
    slot_of,
)

BLOCK = 256  # rows handled at once: long enough to vectorise, short enough to stay in cache
LOCATION, DRIFT = int64(0), int64(1)  # rows of the regression on (1, w)
COMPLETE = int64(0)  # the pattern with no missing cell
FIRST = int64(0)  # the first component, and the task of serial moves
MOVE_KINDS = 28  # room for those of `moves.tuned`


class Rows(Record):
    """The data by column, sorted so that rows with the same missing cells are adjacent."""

    y: Matrix  # (d, n); a warp may keep more rows below
    source: Indices  # (n,) each row's position in the user's data
    known: Codes  # (n,) its given component, or -1
    labelled: bool  # whether any is given
    noise: Vector  # (n,) log-density of the noise component
    pattern: Codes  # (n,) row of `columns`; 0 is complete
    columns: IndexMatrix  # (patterns, d) observed columns first
    observed: Indices  # (patterns,) how many are observed
    blocks: Indices  # (blocks + 1,) first row of each block; a block has one pattern
    shards: Indices  # (shards + 1,) first block of each shard, the unit of parallel work


class Parameters(Record):
    """Views into one flat vector, so that a draw is saved or loaded with one copy.

    These are the parameters of every model. A part with more declares them in a `layout.OptionalPrior`.
    """

    flat: Vector
    spans: IndexMatrix  # see `layout.component_spans`
    weights: Vector  # (k + 1,) the last is the noise's
    coefficients: Cube  # (2, k, d)
    strength: Vector  # (2,)
    sigma: Cube  # (k, side, side)
    variances: Matrix  # (k, d) along the axes, or (k, 0) if sigma is a whole matrix
    shape: Vector  # (k,)
    warp: Vector  # (k,)


class Factorised(Record):
    """Derived from the parameters. Slot j is component j; slot k + task is a marginal in use by a task."""

    lower: Cube  # (slots, side, side) Cholesky factor of sigma
    whiten: Cube  # its inverse
    half_log_det: Vector
    drift: Matrix  # (slots, side) whitened
    q: Vector  # its squared length


class Groups(Record):
    """The rows of each shard, sorted by component and cut into runs of one pattern."""

    z: Codes  # (n,) in the order of `Rows`; k is noise
    order: Codes  # (n,) the row at each sorted place
    y: Matrix  # `Rows.y` sorted, with missing cells imputed
    w: Vector  # (n,) sorted
    delta: Vector  # (n,) sorted squared Mahalanobis distances
    skew: Vector  # (n,) sorted projections on the drift
    counts: IndexMatrix  # (shards, k + 1)
    runs: IndexCube  # (shards, capacity, 3) start, stop, pattern
    first_run: IndexMatrix  # (shards, k + 1)
    run_q: Matrix  # (shards, capacity)
    shard_moments: Cubes  # (shards, k, side + 2, d + 2)
    moments: Cube  # (k, side + 2, d + 2) the first rows of the sum of v v' / w, for v = (1, w, y)
    dof: Vector  # (k,) and
    scatter: Cube  # (k, side, side): sigma's likelihood is |sigma|**(-dof / 2) etr(-inv(sigma) scatter / 2)


class Scratch(Record):
    """Block-sized buffers, one set per task."""

    log_density: Cube  # (shards, k + 1, BLOCK)
    cells: Cube  # (tasks, d, BLOCK) warped data
    residuals: Cube  # (tasks, side, BLOCK)
    offsets: Matrix  # (tasks, d + 16) padded, so that tasks share no cache line
    vectors: Cube  # (tasks, 6, BLOCK)
    law: Cube  # (tasks, 4, BLOCK) for the law's kernels alone


class Algebra(Record):
    """The addresses of what the covariance part does with sigma, so that other moves need not know its form."""

    factorise: int
    whiten_drift: int
    rescale: int
    measure: int
    complete: int
    distance: int
    colour: int
    draw_independent: int


class Chain(Record):
    rows: Rows
    design: Design
    now: Parameters
    before: Parameters  # what a rejected proposal returns to
    factorised: Factorised
    groups: Groups
    scratch: Scratch
    algebra: Algebra
    streams: Streams  # one per task
    steps: Matrix  # (k, MOVE_KINDS) log step sizes
    tallies: IndexCube  # (k, MOVE_KINDS, 2) Metropolis proposals accepted and made, outside tuning
    gain: Vector  # (1,) rate of adaptation; 0 after tuning
    overshooting: Indices  # (1,) whether draws are overrelaxed for now; see `moves.overshoot`
    attached: Indices  # (SLOTS,) the address of each part's own record, or 0
    log_density: int  # addresses of the parts' hooks; all but the first may be 0
    draw_latent: int
    log_likelihood: int = 0
    warps: IndexMatrix  # (warps, 2) the WARP_BLOCK and WARP_CELLS of each, in the order in which they apply
    warps_differ: bool = False  # between components, even where `now.warp` is equal
    row_terms: Indices  # each an ADD_ROW_TERMS
    terms: int = 0  # a MOVE on a block, in place of `moves.density.component_terms`
    own_terms: int = 0  # a MOVE; see `moves.own_terms`
    own_values: Vector  # (2,) the log-density of those terms: as last evaluated, and before a proposal

    def attach(self, record: Record) -> None:
        """Kernels get it back through `records.attachment` of its class."""
        self.attached[slot_of(type(record))] = record._address
        self.__dict__.setdefault("records", {})[type(record)] = record

    def has(self, kind: type[Record]) -> bool:
        return bool(self.attached[slot_of(kind)])

    def record[R: Record](self, kind: type[R]) -> R:
        return self.__dict__["records"][kind]

    def add_warp(self, block: Any, cells: Any = None) -> None:
        """Only a model with intervals calls `cells`."""
        added = WARP_BLOCK.address(block), WARP_CELLS.address(cells) if cells else 0
        self.warps = np.vstack([self.warps, added])

    def add_row_terms(self, kernel: Any) -> None:
        self.row_terms = np.append(self.row_terms, ADD_ROW_TERMS.address(kernel))


def _interface(*annotations: object) -> Interface:
    return Interface(*map(numba_type, annotations))


# (chain, task)
MOVE = _interface(Chain, int)
# (mixing, shape, d, q, delta, skew, out, scratch): the log-density at unit |sigma|
LOG_DENSITY = _interface(Matrix, float, int, float, Vector, Vector, Vector, Matrix)
# (mixing, shape, d, q, delta, out, scratch, stream): w given the row
DRAW_LATENT = _interface(Matrix, float, int, float, Vector, Vector, Matrix, Stream)
# (chain, component, y, start, cells, first, pattern, task, log_jacobian): maps the block that earlier warps left
# at `cells[:, first:]` into `scratch.cells`, and adds to the Jacobian. Its extra rows are at `y[:, start:]`.
WARP_BLOCK = _interface(Chain, int, Matrix, int, Matrix, int, int, int, Vector)
# (chain, start, size, terms): adds to the log terms of a block, by component and row
ADD_ROW_TERMS = _interface(Chain, int, int, Matrix)
# (chain, component, column, values, backward): maps the values in place
WARP_CELLS = _interface(Chain, int, int, Vector, bool)

# (chain, component, slot, pattern): brings the slot of `factorised` up to date, or only its drift
FACTORISE = _interface(Chain, int, int, int)
# (chain, component, c): the same, after sigma and the drift were multiplied by c
RESCALE = _interface(Chain, int, float)
# (chain, component, slot, cells, first, size, pattern, task): fills the task's DELTA and SKEW vectors
MEASURE = _interface(Chain, int, int, Matrix, int, int, int, int)
# (chain, component, slot, cells, first, run, shard): draws the run's missing cells, and adds it to the moments
COMPLETE_RUN = _interface(Chain, int, int, Matrix, int, Indices, int)
# (chain, component, vector): puts vector' inv(sigma) vector in its first place
DISTANCE = _interface(Chain, int, Vector)
# (chain, component, stream, out): a draw from N(0, sigma)
COLOUR = _interface(Chain, int, Stream, Vector)
# (chain, row, component, weight, sums, stream): a coefficient whose prior is independent of sigma
DRAW_INDEPENDENT = _interface(Chain, int, int, float, Vector, Stream)

call_factorise, call_rescale, call_measure = FACTORISE.call, RESCALE.call, MEASURE.call
call_complete, call_distance, call_colour = COMPLETE_RUN.call, DISTANCE.call, COLOUR.call
call_draw_independent, call_add_row_terms = DRAW_INDEPENDENT.call, ADD_ROW_TERMS.call
call_move, call_log_density = MOVE.call, LOG_DENSITY.call
call_draw_latent, call_warp_block, call_warp_cells = DRAW_LATENT.call, WARP_BLOCK.call, WARP_CELLS.call


def link_algebra(**kernels: Any) -> Algebra:
    interfaces = {
        "factorise": FACTORISE,
        "whiten_drift": FACTORISE,
        "rescale": RESCALE,
        "measure": MEASURE,
        "complete": COMPLETE_RUN,
        "distance": DISTANCE,
        "colour": COLOUR,
        "draw_independent": DRAW_INDEPENDENT,
    }
    return Algebra(**{name: each.address(kernels[name]) for name, each in interfaces.items()})
