"""A user's own compiled terms. The moves that would ignore them give way to guarded ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixzoo.custom_samplers.moves import guarded
from mixzoo.custom_samplers.parts import CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.parts.assembly import CompiledParts
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import DRIFT, LOCATION, MOVE, Chain

GUARDED = "Metropolis, with Gibbs proposals"
_ROWS = {"location": LOCATION, "drift": DRIFT}


@dataclass(frozen=True, eq=False)
class OwnTerms(CompiledPart):
    kind = Kind.TERMS

    density: Any  # a numba function with the signature of `guarded.DENSITY`
    units: np.ndarray
    read: frozenset[str]  # of weights, location, drift, sigma, shape and warp
    rows: tuple[str, ...] = ()  # the coefficients that only this part draws

    def added_to(self, problem: Problem) -> Problem:
        design, parts, rows = problem.design, problem.parts, list[str]()
        if parts.law.normal_given_latent:  # any other law's moves are Metropolis steps already
            rows = [
                name for name, row in _ROWS.items() if name in self.read and design.coefficients.free[row]
            ]
            free = design.coefficients.free * [name not in rows for name in _ROWS]
            design = replace(design, coefficients=replace(design.coefficients, free=free))
        if "sigma" in self.read:
            design = replace(design, ridge=np.zeros(2))
            parts = parts.replacing(parts.covariance, parts.covariance.never_integrated())
        return replace(
            problem,
            design=replace(design, resolved_q=np.inf) if "shape" in self.read else design,
            parts=CompiledParts([*parts, replace(self, rows=tuple(rows))]),
            conjugate_shape=problem.conjugate_shape and "shape" not in self.read,
        )

    def moves(self, problem: Problem) -> list[Move]:
        moves, once, covariance = [], Over.ONCE, problem.design.covariance
        if "sigma" in self.read and covariance.free:
            reads, drawn = (
                "moments sigma log_pooling pooled_scale",
                dict.fromkeys(("sigma", "log_pooling"), GUARDED),
            )
            kernel = guarded.move_guarded_covariances
            moves.append(
                Move(kernel, Phase.COVARIANCE, once, reads, drawn, "location drift", heeds_terms=True)
            )
        if self.rows:
            reads, drawn = "moments location drift sigma strength", dict.fromkeys(self.rows, GUARDED)
            moves.append(
                Move(guarded.move_guarded_coefficients, Phase.CENTRES, once, reads, drawn, heeds_terms=True)
            )
        if "weights" in self.read:
            drawn = {"weights": GUARDED}
            moves.append(
                Move(guarded.move_guarded_weights, Phase.WEIGHTS, once, "z", drawn, heeds_terms=True)
            )
        return moves

    def permits(self, move: Move) -> bool:
        """Other moves hold the coefficients in `rows` fixed by themselves."""
        return move.heeds_terms or self.read.difference(self.rows).isdisjoint(move.draws)

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        if sampling:
            rows = np.array([_ROWS[name] for name in self.rows], int)
            chain.attach(
                guarded.Terms(density=guarded.DENSITY.address(self.density), units=self.units, rows=rows),
            )
            chain.own_terms = MOVE.address(guarded.evaluate_terms)
