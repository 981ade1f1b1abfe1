"""What a compiled chain works on. Everything here is in standardised units.

Given component j and a positive latent w, a row is N(location[j] + w drift[j], w sigma[j]).
"""

from dataclasses import replace
from typing import Any, Self

from mixzoo.custom_samplers.compiling import Interface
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
)

BLOCK = 256  # rows handled at once: long enough to vectorise, short enough to stay in cache
LOCATION, DRIFT = int64(0), int64(1)  # rows of the regression on (1, w)
COMPLETE = int64(0)  # the pattern with no missing cell
FIRST = int64(0)  # the first component, and the task of serial moves
UNROTATED, SHARED_AXES, OWN_AXES = range(3)
NO_VOLUME, OWN_VOLUME, EQUAL_VOLUME = range(3)
MOVE_KINDS = 28  # room for those of `moves.tuned`
# See `Chain.attach`.
WEIGHTS_PART, CENTRES_PART, COVARIANCE_PART, WARP_PART, LAW_PART, RECORDING_PART, TERMS_PART = range(7)
Layout = dict[str, tuple[int, ...]]  # fields of `Parameters`, with their shapes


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


class WeightPrior(Record):
    concentration: Vector  # (k + 1,) Dirichlet; the last is the noise's
    noise_rest: float  # noise weight ~ Beta(concentration[k], noise_rest)
    free: bool
    noise_free: bool
    samples: int = 0  # that have weights of their own; the prior above is then of their typical weights

    def layout(self, k: int, d: int) -> Layout:
        pooled = min(self.samples, 1)
        own = {
            "sample_weights": (self.samples, k),
            "typical_weights": (pooled * k,),
            "concentration": (pooled,),
        }
        return {"weights": (k + 1,), **own}

    def inherited(self, parents: Indices) -> Self:
        return replace(self, concentration=self.concentration[[*parents, -1]])


class ScalarPrior(Record):
    """The prior of a positive parameter with one value per component; see `moves.priors.scalar_log_prior`."""

    coefficients: Matrix  # (k, 8)
    limits: Matrix  # (k, 2)
    shared: bool
    free: bool

    def inherited(self, parents: Indices) -> Self:
        return replace(self, coefficients=self.coefficients[parents], limits=self.limits[parents])


class CoefficientPrior(Record):
    """Priors of location and drift: N(mean, sigma / strength) or, at strength 0, N(mean, inv(precision)).

    That precision is the sum of a diagonal and a matrix.
    """

    free: Indices  # (2,)
    mean: Cube  # (2, k, d)
    strength: Matrix  # (2, k)
    diagonal: Cube  # (2, k, d)
    precision: Cubes  # (2, k, d, d), or empty matrices if no prior is correlated
    learned: Indices  # (2,) whether the row's strength is the parameter `strength` instead
    draws_strength: Indices  # (2,) and whether the sweep draws that
    strength_prior: Matrix  # (2, 2) each row's Gamma shape and rate

    def layout(self, k: int, d: int) -> Layout:
        return {"coefficients": (2, k, d), "strength": (2,)}

    def inherited(self, parents: Indices) -> Self:
        names = ("mean", "strength", "diagonal", "precision")
        return replace(self, **{name: getattr(self, name)[:, parents] for name in names})


class CovariancePrior(Record):
    """Inverse Wishart matrices when `full`, else inverse gamma variances along orthogonal axes.

    That prior is of a base B. With OWN_VOLUME, sigma = volume B. With EQUAL_VOLUME, sigma = volume B / |B|**(1 / d).
    With factors, B = L'L + diag(variances); `compact/loadings.py` has the prior of L.
    """

    free: bool
    full: bool
    shared: bool  # one matrix, or one set of variances, for all components
    spherical: bool
    axes: int  # UNROTATED, SHARED_AXES or OWN_AXES
    volume: int  # NO_VOLUME, OWN_VOLUME or EQUAL_VOLUME
    side: int  # of the matrices that are stored: d, or 0 if sigma is kept compact
    pooled: bool  # sigma[j] ~ InverseWishart(v, v * pooled_scale)
    learns_pooling: bool
    learns_scale: bool
    max_log_pooling: float
    dof: Vector  # (k,)
    scale: Cube  # (k, side, side)
    variance_shape: Matrix  # (k, d)
    variance_rate: Matrix  # (k, d)
    volume_prior: Matrix  # (k, 2) inverse gamma shape and rate
    shrinkage_prior: Matrix  # (factors, 2) gamma shape and rate
    sharing_prior: Vector  # (2,) beta; empty if the sharing is fixed

    def layout(self, k: int, d: int) -> Layout:
        factors = len(self.shrinkage_prior)
        return {
            "sigma": (k, self.side, self.side),
            "variances": (0 if self.full else k, d),
            "orientation": (0 if self.axes == UNROTATED else k, d, d),
            "log_pooling": (1,),
            "pooled_scale": (d * self.pooled, d * self.pooled),
            "volume": (k * (self.volume != NO_VOLUME),),
            "base_size": (k * (self.volume == EQUAL_VOLUME),),
            "loadings": (k, factors, d),
            "common_loadings": (factors, d),
            "shrinkage": (factors,),
            "sharing": (min(factors, 1),),
        }

    def inherited(self, parents: Indices) -> Self:
        names = ("dof", "scale", "variance_shape", "variance_rate", "volume_prior")
        return replace(self, **{name: getattr(self, name)[parents] for name in names})


class Design(Record):
    """The model, as far as the kernels need it."""

    k: int
    d: int
    noisy: bool
    weights: WeightPrior
    coefficients: CoefficientPrior
    covariance: CovariancePrior
    shape: ScalarPrior
    warp: ScalarPrior  # of the parameter of a map that the columns go through first
    mixing: Matrix  # (2, 3): w ~ GIG(mixing[0] + shape * mixing[1])
    resolved_q: float  # above this, w is so well determined that the shape needs only its Gibbs step
    ridge: Vector  # (2,) see `laws.Law`

    def layout(self) -> Layout:
        """The flat parameters, in order."""
        priors = self.weights, self.coefficients, self.covariance
        fields = {name: shape for prior in priors for name, shape in prior.layout(self.k, self.d).items()}
        return fields | {"shape": (self.k,), "warp": (self.k,)}

    def inherited(self, parents: Indices) -> Self:
        """The design whose component j has the priors of component `parents[j]`."""
        names = ("weights", "coefficients", "covariance", "shape", "warp")
        return replace(
            self, k=parents.size, **{name: getattr(self, name).inherited(parents) for name in names}
        )


class Parameters(Record):
    """Views into one flat vector, so that a draw is saved or loaded with one copy."""

    flat: Vector
    weights: Vector  # (k + 1,) the last is the noise's
    sample_weights: Matrix  # (samples, k); this and the next two are empty without samples
    typical_weights: Vector  # (k,)
    concentration: Vector  # (1,)
    coefficients: Cube  # (2, k, d)
    sigma: Cube  # (k, side, side)
    shape: Vector  # (k,)
    warp: Vector  # (k,)
    variances: Matrix  # (k, d) with the volume in them, or empty
    orientation: Cube  # (k, d, d) axes in columns, or empty
    log_pooling: Vector  # (1,) log(v - d)
    pooled_scale: Matrix  # (d, d), or empty
    strength: Vector  # (2,)
    volume: Vector  # (k,), or empty
    base_size: Vector  # (k,) |B|**(1 / d) under EQUAL_VOLUME, or empty
    loadings: Cube  # (k, factors, d) without the volume
    common_loadings: Matrix  # (factors, d)
    shrinkage: Vector  # (factors,)
    sharing: Vector  # (1,), or empty


class Factors(Record):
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
    factors: Factors
    groups: Groups
    scratch: Scratch
    algebra: Algebra
    streams: Streams  # one per task
    steps: Matrix  # (k, MOVE_KINDS) log step sizes
    tallies: IndexCube  # (k, MOVE_KINDS, 2) Metropolis proposals accepted and made, outside tuning
    gain: Vector  # (1,) rate of adaptation; 0 after tuning
    overshooting: Indices  # (1,) whether draws are overrelaxed for now; see `moves.overshoot`
    attached: Indices  # the address of each part's own record, or 0
    log_density: int  # addresses of the parts' hooks; all but the first may be 0
    draw_latent: int
    warp_block: int
    log_likelihood: int = 0
    weigh_block: int = 0
    warp_cells: int = 0
    terms: int = 0  # a MOVE on a block, in place of `moves.density.component_terms`
    own_terms: int = 0  # a MOVE; see `moves.own_terms`
    own_values: Vector  # (2,) the log-density of those terms: as last evaluated, and before a proposal

    def attach(self, part: int, record: Record) -> None:
        """The part's kernels get it back with `records.reader(its class)(chain.attached[part])`."""
        self.attached[part] = record._address
        self.__dict__.setdefault("records", {})[part] = record

    def record(self, part: int) -> Any:
        return self.__dict__["records"][part]


def _interface(*annotations: object) -> Interface:
    return Interface(*map(numba_type, annotations))


# (chain, task)
MOVE = _interface(Chain, int)
# (mixing, shape, d, q, delta, skew, out, scratch): the log-density at unit |sigma|
LOG_DENSITY = _interface(Matrix, float, int, float, Vector, Vector, Vector, Matrix)
# (mixing, shape, d, q, delta, out, scratch, stream): w given the row
DRAW_LATENT = _interface(Matrix, float, int, float, Vector, Vector, Matrix, Stream)
# (chain, component, y, start, size, pattern, task, log_jacobian): fills `scratch.cells`
WARP_BLOCK = _interface(Chain, int, Matrix, int, int, int, int, Vector)
# (chain, start, size, terms): adds to the log terms of a block whose rows have weights of their own
WEIGH_BLOCK = _interface(Chain, int, int, Matrix)
# (chain, component, column, values, backward): maps the values in place
WARP_CELLS = _interface(Chain, int, int, Vector, bool)

# (chain, component, slot, pattern): brings the slot of `factors` up to date, or only its drift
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
call_draw_independent, call_weigh_block = DRAW_INDEPENDENT.call, WEIGH_BLOCK.call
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
