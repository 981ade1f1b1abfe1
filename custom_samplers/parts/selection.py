"""Centres and matrices that differ between components only through the relevant columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import RowTerms, expected_moments
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves.selection import (
    ColumnSelection,
    draw_inclusion,
    draw_relevant,
    draw_selected_components,
    posteriors,
)
from mixzoo.custom_samplers.parts import GIBBS, Move, Over, Phase
from mixzoo.custom_samplers.parts.covariance import REFRESH, ConjugateCovariance
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Chain

_COMPONENTS = dict.fromkeys(("sigma", "location", "drift"), GIBBS)
_MOVES = [
    Move(
        draw_relevant,
        Phase.COVARIANCE,
        Over.ONCE,
        reads="moments inclusion",
        draws={"relevant": "Gibbs with the components integrated out"},
        integrates=" ".join(_COMPONENTS),
    ),
    Move(draw_selected_components, Phase.COVARIANCE, Over.ONCE, "moments relevant", _COMPONENTS),
]
_INCLUSION = Move(draw_inclusion, Phase.STRENGTH, Over.ONCE, "relevant", {"inclusion": GIBBS})


def composed(
    relevant: Any, own: Sequence[Any], common: Sequence[Any], solve: Any = np.linalg.solve
) -> list[Any]:
    """Sigma and then the vectors of a law that is `own` in the relevant columns, and `common` given those.

    They are arrays, or tensors if `solve` is PyTensor's, and `relevant` is a diagonal matrix of 0 and 1.
    """
    (Sigma, *vectors), others = common, relevant.sum(axis=0) < 0.5
    block = relevant @ Sigma @ relevant + others * np.eye(getattr(Sigma, "type", Sigma).shape[-1])
    slopes = solve(block, relevant @ Sigma)
    moved = [
        base + ((each - base)[..., None, :] @ slopes)[..., 0, :]
        for each, base in zip(own[1:], vectors, strict=True)
    ]
    return [Sigma + slopes.mT @ (own[0] - Sigma) @ slopes, *moved]


@dataclass(frozen=True, eq=False)
class SelectionPrior(OptionalPrior):
    """See `ColumnSelection`."""

    inclusion_prior: np.ndarray
    prior: np.ndarray
    dof: np.ndarray
    mean: np.ndarray
    free: np.ndarray

    def layout(self, k: int, d: int) -> Layout:
        return {"relevant": Parameter((d,), held_by_em=True), "inclusion": Parameter((1,), held_by_em=True)}

    def record(self, views: Mapping[str, np.ndarray]) -> ColumnSelection:
        return ColumnSelection(**views, **vars(self))


def _as_rows(dof: np.ndarray, d: int) -> np.ndarray:
    """EM takes moments with these degrees of freedom for those of so many rows."""
    return dof - d + 2


@dataclass(frozen=True)
class SelectedCovariance(ConjugateCovariance):
    """It draws the centres too. The other moves take both as fixed, since they do not know this prior."""

    integrable: bool = False
    free: bool = True
    learns_inclusion: bool = True

    def moves(self, problem: Problem) -> list[Move]:
        return [REFRESH, *_MOVES * self.free, *[_INCLUSION] * self.learns_inclusion]

    def cell_moves(self) -> list[Move]:
        return [move for move in super().cell_moves() if "sigma" not in move.draws]

    def regress(self, climber: Climber, terms: list[RowTerms]) -> None:
        chain, own = climber.chain, climber.chain.record(ColumnSelection)
        moments = [expected_moments(chain, j, each, climber.memberships[j]) for j, each in enumerate(terms)]
        matrices, dofs = (each[:-2] for each in posteriors(own, np.array(moments)))
        offsets = np.linalg.solve(matrices[:, :2, :2], matrices[:, :2, 2:])
        scatter = matrices[:, 2:, 2:] - matrices[:, 2:, :2] @ offsets
        best = [scatter / _as_rows(dofs, chain.design.d)[:, None, None], *offsets.swapaxes(0, 1)]
        relevant = np.diag(own.relevant.round(out=own.relevant))
        chain.now.sigma[:], *vectors = composed(relevant, [x[:-1] for x in best], [x[-1] for x in best])
        for row in np.flatnonzero(own.free):
            chain.now.coefficients[row] = own.mean[row] + vectors[row]
        climber.load(chain.now.flat)

    def log_prior(self, chain: Chain) -> float:
        own = chain.record(ColumnSelection)

        def of(kind: int, j: int, columns: np.ndarray) -> float:
            offsets, prior = (chain.now.coefficients[:, j] - own.mean) * own.free[:, None], own.prior[kind]
            scatter = prior[2:, 2:] + offsets.T @ prior[:2, :2] @ offsets
            sigma, scatter = (each[np.ix_(columns, columns)] for each in (chain.now.sigma[j], scatter))
            return -0.5 * (rows[kind] * np.linalg.slogdet(sigma)[1] + np.linalg.solve(sigma, scatter).trace())

        (k, d), chosen = chain.now.coefficients.shape[1:], np.flatnonzero(own.relevant.round())
        rows = _as_rows(own.dof, d)
        return of(1, 0, np.arange(d)) - of(1, 0, chosen) + sum(of(0, j, chosen) for j in range(k))
