"""Weights that depend on covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.maximisation import TINY, maximise_weights
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves.gating import (
    SLOPE_SD,
    GateParameters,
    GateRows,
    average_gates,
    draw_gates,
    gate_block,
)
from mixzoo.custom_samplers.parts import GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.parts.weights import GROUP, allocation, noise_log_prior
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Chain

_SLICE = "slice, by component"
_DRAW = Move(
    draw_gates,
    Phase.WEIGHTS,
    Over.ONCE,
    "z",
    {"typical_weights": _SLICE, "gate_slopes": _SLICE, "weights": GIBBS},
)
_EM_STEPS = 10  # of L-BFGS, in each of EM's


@dataclass(frozen=True, eq=False)
class GatePrior(OptionalPrior):
    """`Design.weights` is then the prior of the typical weights."""

    covariates: int

    def layout(self, k: int, d: int) -> Layout:
        return {
            "typical_weights": Parameter((k,), 0, shares=True),
            "gate_slopes": Parameter((k, self.covariates), 0),
        }

    def record(self, views: Mapping[str, np.ndarray]) -> GateParameters:
        return GateParameters(**views)


def _log_prior(chain: Chain, typical: np.ndarray, slopes: np.ndarray) -> float:
    prior = chain.design.weights
    return float(
        prior.free * (prior.concentration[:-1] - 1) @ np.log(typical) - 0.5 * (slopes**2).sum() / SLOPE_SD**2
    )


@dataclass(frozen=True, eq=False)
class GatedWeights(CompiledPart):
    kind = Kind.WEIGHTS

    x: (
        np.ndarray | None
    )  # (n, covariates) standardised. Without them, as in a plot, the overall weights apply.
    draws_slopes: bool

    def subset(self, rows: np.ndarray | slice) -> Self:
        return self if self.x is None else replace(self, x=self.x[rows])

    def moves(self, problem: Problem) -> list[Move]:
        return [*allocation(problem), GROUP, _DRAW]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        if self.x is not None:
            chain.attach(GateRows(x=self.x[chain.rows.source].T.copy(), draws_slopes=self.draws_slopes))
            chain.add_row_terms(gate_block)

    def climb(self, climber: Climber) -> None:
        """The slopes keep their prior, without which they would grow for ever where a covariate parts the groups."""
        chain, chances = climber.chain, climber.memberships[: climber.k]
        own, prior, x = chain.record(GateParameters), chain.design.weights, chain.record(GateRows).x
        terms, extra = np.vstack([np.ones(x.shape[1]), x]), prior.concentration[:-1] - 1
        is_free = np.array([prior.free, *[self.draws_slopes] * len(x)])

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            values = flat.reshape(climber.k, -1)
            log_weights, typical = (
                log_softmax(values @ terms, axis=0),
                np.maximum(softmax(values[:, 0]), TINY**4),
            )
            gradient = (chances - np.exp(log_weights) * chances.sum(axis=0)) @ terms.T
            gradient += np.column_stack([extra - extra.sum() * typical, -values[:, 1:] / SLOPE_SD**2])
            value = (chances * log_weights).sum() + _log_prior(chain, typical, values[:, 1:])
            return -value, -(gradient * is_free).ravel()

        start = np.column_stack([np.log(own.typical_weights), own.gate_slopes]).ravel()
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _EM_STEPS}).x.reshape(
            climber.k, -1
        )
        own.typical_weights[:], own.gate_slopes[:] = np.maximum(softmax(best[:, 0]), TINY**4), best[:, 1:]
        maximise_weights(chain, climber.memberships.sum(axis=1))  # for the noise's
        average_gates(chain, 0)

    def log_prior(self, chain: Chain) -> float:
        own = chain.record(GateParameters)
        return _log_prior(chain, own.typical_weights, own.gate_slopes) + noise_log_prior(chain)
