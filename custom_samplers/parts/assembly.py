"""A problem's parts. Those of one kind compose: each warp or recording takes up what the one before left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from mixzoo.custom_samplers.parts import (
    CompiledCovariance,
    CompiledPart,
    CompiledRecording,
    CompiledWarp,
    Kind,
)

if TYPE_CHECKING:
    from mixzoo.custom_samplers.parts.law import NormalMixture
    from mixzoo.custom_samplers.problem import Problem


@dataclass(frozen=True)
class WarpChain:
    members: list[CompiledWarp]

    @property
    def is_identity(self) -> bool:
        return not self.members

    @property
    def differs_by_row(self) -> bool:
        return any(warp.cells_by_row() for warp in self.members)

    def with_extra_rows(self, cells: np.ndarray) -> list[np.ndarray]:
        """`Rows.y`, from the (d, n) cells."""
        return [*cells, *(row for warp in self.members for row in warp.extra_rows(cells))]

    def first_row_of(self, warp: CompiledWarp, d: int) -> int:
        """Where its extra rows begin in `Rows.y`."""
        return d + sum(earlier.extra_row_count(d) for earlier in self.members[: self.members.index(warp)])

    def roughly_standardised(self, y: np.ndarray) -> np.ndarray:
        return reduce(lambda y, warp: warp.roughly_standardised(y), self.members, y)

    def at_start(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """The rows for distances, less their effects by row where chains begin; and the log Jacobian of the latter."""
        y, log_jacobian = self.roughly_standardised(problem.y), np.zeros(len(problem.y))
        for warp in self.members:
            y, own = warp.at_start(problem, y)
            log_jacobian += own
        return y, log_jacobian


@dataclass(frozen=True)
class RecordingChain(CompiledRecording):
    members: list[CompiledRecording]

    @property
    def imputed(self) -> int:
        return sum(each.imputed for each in self.members)

    def ranks(self, y: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, (each.ranks(y) for each in self.members), np.isnan(y))

    def unscattered(self, y: np.ndarray) -> np.ndarray:
        return reduce(lambda y, each: each.unscattered(y), self.members, y)

    def integrated(self, problem: Problem) -> Problem:
        return reduce(lambda problem, each: each.integrated(problem), self.members, problem)

    def completed(self, problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> Problem:
        """One may copy the rows, and so the parts that are left."""
        for _ in self.members:
            problem = problem.parts.recording.members[0].completed(problem, draws, rng)
        return problem


class CompiledParts:
    """By kind, and within a kind in the order given."""

    def __init__(self, parts: Iterable[CompiledPart]) -> None:
        self._parts = sorted(parts, key=lambda part: part.kind)
        self.covariance: CompiledCovariance
        self.law: NormalMixture
        (self.covariance,), (self.law,) = self._of(Kind.COVARIANCE), self._of(Kind.LAW)
        self.warp, self.recording = WarpChain(self._of(Kind.WARP)), RecordingChain(self._of(Kind.RECORDING))

    def _of(self, kind: Kind) -> list[Any]:
        return [part for part in self._parts if part.kind == kind]

    def __iter__(self) -> Iterator[CompiledPart]:
        return iter(self._parts)

    def replacing(self, old: CompiledPart, *new: CompiledPart) -> CompiledParts:
        return CompiledParts(each for part in self for each in (new if part is old else [part]))

    def without(self, kind: Kind) -> CompiledParts:
        return CompiledParts(part for part in self if part.kind != kind)
