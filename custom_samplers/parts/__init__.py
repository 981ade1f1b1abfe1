"""A model is a few parts. Each brings its own moves, records and EM step, and generic code loops over them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

if TYPE_CHECKING:
    from mixzoo.custom_samplers.em.climber import Climber
    from mixzoo.custom_samplers.em.expectation import RowTerms
    from mixzoo.custom_samplers.laws import Kernel
    from mixzoo.custom_samplers.problem import Problem
    from mixzoo.custom_samplers.state import Algebra, Chain

GIBBS = "conjugate Gibbs"
CARRIED = ""  # the method of a quantity that a move only computes, or takes along with another


class Over(Enum):
    """What a move's tasks are."""

    ONCE = auto()
    SHARDS = auto()
    COMPONENTS = auto()


class Phase(IntEnum):
    """A sweep runs these in order. Within one, moves keep the order of their parts."""

    PREPARE = auto()  # not in a sweep: after the parameters are set from outside
    FROM_CELLS = auto()
    WITHOUT_LABELS = auto()
    ALLOCATE = auto()
    WITHOUT_LATENT = auto()
    AUGMENT = auto()
    WITHOUT_COVARIANCE = auto()
    COVARIANCE = auto()
    CENTRES = auto()
    GIVEN_LATENT = auto()
    CELLS = auto()
    POOLED_SCALE = auto()
    STRENGTH = auto()
    WEIGHTS = auto()
    FINISH = auto()
    KEEP = auto()  # only in a sweep whose draw is kept


@dataclass(frozen=True)
class Move:
    """A kernel, with what it does to the chain's state. `schedule.faults` proves a sweep's order from this.

    Quantities are z, w, missing, cells, overshooting, location, drift, the other fields of `Parameters`, and the
    summaries in `schedule.SUMMARIES`. Lists of them are separated by spaces.
    """

    kernel: Kernel
    phase: Phase
    over: Over
    reads: str
    draws: Mapping[str, str]  # each with its method, as `describe_priors` prints it
    integrates: str = ""
    heeds_terms: bool = False  # whether its target includes `moves.own_terms`
    plain_only: bool = False  # whether an overrelaxed sweep leaves it out; see `moves.overshoot`


class Kind(IntEnum):
    """In the order of EM's steps. A model has one covariance and one law, and any number of the other kinds."""

    WEIGHTS = auto()
    CENTRES = auto()
    COVARIANCE = auto()
    WARP = auto()
    LAW = auto()
    RECORDING = auto()
    CATEGORIES = auto()
    TERMS = auto()


class CompiledPart:
    """Does nothing, until a subclass says otherwise."""

    kind: ClassVar[Kind]

    def moves(self, problem: Problem) -> list[Move]:
        return []

    def permits(self, move: Move) -> bool:
        """Whether any part's move stays valid beside this part."""
        return True

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        """Give a new chain this part's own record, and the addresses of its hooks."""

    def subset(self, rows: np.ndarray | slice) -> Self:
        """The part for some of the problem's rows."""
        return self

    def prior_draws(self) -> list[Kernel]:
        """Moves that draw an empty component's share of its parameters from their prior; see `moves.count`."""
        return []

    @property
    def own_columns(self) -> int:
        """How many it reads in each sweep, beside `Problem.y`."""
        return 0

    @property
    def scores(self) -> np.ndarray | None:
        """(n, any) standardised numbers for what it knows of each row, by which a search may cut components."""
        return None

    def stand_in(self, problem: Problem) -> Problem:
        """The problem without whatever of this part needs a good start."""
        return problem

    def climb(self, climber: Climber) -> None:
        """EM's step: raise the expected log-posterior in this part's parameters."""

    def log_prior(self, chain: Chain) -> float:
        """This part's term of EM's objective, up to a constant."""
        return 0.0


@dataclass(frozen=True)
class CompiledCovariance(CompiledPart):
    """How sigma is stored and drawn."""

    kind = Kind.COVARIANCE

    integrable: bool = False  # whether `moves.covariance.log_evidence` may stand in for it

    def never_integrated(self) -> Self:
        return replace(self, integrable=False)

    def algebra(self) -> Algebra:
        raise NotImplementedError

    def reduction(self) -> Kernel:
        """The move from the shards' sums to the moments."""
        raise NotImplementedError

    def cell_moves(self) -> list[Move]:
        """Those that draw the true values of intervals, for a law that is normal given w."""
        raise NotImplementedError

    def with_matrices(self) -> CompiledCovariance:
        """The same part with sigma's Cholesky factors at hand, as `boxes` needs them."""
        return self

    def is_plain_matrix(self, problem: Problem) -> bool:
        """Whether it is a free matrix with the prior of `moves.priors.covariance_log_prior`."""
        return False

    def regress(self, climber: Climber, terms: list[RowTerms]) -> None:
        """EM's step for the coefficients and sigma."""
        raise NotImplementedError

    def narrowest(self, chain: Chain) -> float:
        """The least variance of a column, given those before it or given the factors."""
        raise NotImplementedError


class CompiledWarp(CompiledPart):
    """A monotone map of each column, applied before the law. `equip` hands its kernels to `Chain.add_warp`."""

    kind = Kind.WARP

    def extra_rows(self, cells: np.ndarray) -> np.ndarray:
        """What it keeps below the (d, n) cells in `Rows.y`, where it is sorted along with them."""
        return cells[:0]

    def extra_row_count(self, d: int) -> int:
        return 0

    def roughly_standardised(self, y: np.ndarray) -> np.ndarray:
        """Rows on a scale fit for distances, whatever the warp's parameter."""
        return y

    def cells_by_row(self) -> Kernel | None:
        """For a map that differs by row: its `moves.cells.WARP_BY_ROW`, which intervals need."""
        return None

    def at_start(self, problem: Problem, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Such a map of the problem's roughly standardised rows, where chains begin; and its log Jacobian."""
        return y, 0.0

    def telling_columns(self, y: np.ndarray) -> list[np.ndarray]:
        """Arrays like those rows, in which components that differ only in this map lie apart."""
        return []

    def unset(self, views: Mapping[str, np.ndarray]) -> None:
        """Write the parameters at which such a map does nothing, as another place to begin."""


class CompiledRecording(CompiledPart):
    """How some cells were recorded, if not exactly."""

    kind = Kind.RECORDING

    @property
    def imputed(self) -> int:
        """The number of cells whose values a chain draws into `Rows.y`."""
        return 0

    def ranks(self, y: np.ndarray) -> np.ndarray:
        """(n, d) 0 for a cell that has a value. A pattern lists its columns by rank."""
        return np.isnan(y)

    def unscattered(self, y: np.ndarray) -> np.ndarray:
        """Rows for distances, in which the cells past one limit have one value."""
        return y

    def integrated(self, problem: Problem) -> Problem:
        """The problem whose densities are likelihoods of what was recorded."""
        return problem

    def completed(self, problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> Problem:
        """For EM: the problem with exact cells, imputed under some of these draws."""
        return problem
