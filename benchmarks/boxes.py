"""Probabilities of boxes by quadrature, against those that labels and criteria use."""

from typing import Any

import numpy as np

from mixzoo.custom_samplers.evaluate import evaluate
from mixzoo.models.building import build_spec
from mixzoo.models.lowering import log_jacobian, lower_without_rows, with_rows
from mixzoo.models.recording import Intervals
from mixzoo.models.simulation import draw_rows

_SHAPES: dict[str, dict[str, Any]] = {
    "gaussian": {},
    "t": {"nu": 4.0},
    "laplace": {"lambda2": 4.0},
    "gsn": {"p": 0.8},
    "sal": {"alpha": 0.8},
    "nig": {"alpha": 0.8, "kappa": 1.5},
    "skew_t": {"alpha": 0.8, "nu": 6.0},
    "mspe": {"beta": 0.8, "psi": 1.5},
    "tbc": {"nu": 6.0, "lam": 0.7},
}


class Component:
    """One of fixed parameters, with all correlations 0.5."""

    def __init__(self, family: str, d: int) -> None:
        values = {"mu": np.full(d, 2.0 if family == "gsn" else 8.0), "Sigma": 0.5 + 0.5 * np.eye(d)}
        values |= {
            name: np.full(d, v) if name in ("alpha", "psi") else np.array(v)
            for name, v in _SHAPES[family].items()
        }
        data = np.random.default_rng(0).normal(10, 1, (30, d))
        self.spec = build_spec(
            data, 1, family, {"priors": values, **({"origin": 0} if family == "gsn" else {})}
        )
        self._problem, self._values = lower_without_rows(self.spec), values

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return draw_rows(self.spec.family, rng, self.spec.family.component(self._values), (n,))

    def log_likelihood(self, x: np.ndarray, intervals: Intervals | None = None) -> np.ndarray:
        problem = with_rows(self.spec, self._problem, x, intervals=intervals)
        return evaluate(problem, problem.initial[None]).log_mean + log_jacobian(self.spec, x, intervals)

    def quadrature(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, nodes: int) -> float:
        """Of one row, by Gauss-Legendre in the arctangent of each interval."""
        (roots, weights), columns = np.polynomial.legendre.leggauss(nodes), np.flatnonzero(lower < upper)
        rows, mass = np.tile(x, (nodes**columns.size, 1)), np.ones(nodes**columns.size)
        for column, places in zip(
            columns, np.indices([nodes] * columns.size).reshape(columns.size, -1), strict=True
        ):
            a, b = np.arctan((np.array([lower[column], upper[column]]) - x[column]) / 2)
            angles = a + (b - a) * (roots[places] + 1) / 2
            rows[:, column] = x[column] + 2 * np.tan(angles)
            mass *= (b - a) * weights[places] / np.cos(angles) ** 2
        return float(np.log(mass @ np.exp(self.log_likelihood(rows))))


def box_errors(family: str, kind: str, intervals: int, rows: int = 30) -> np.ndarray:
    """In the log-likelihood, of rows drawn from a component with one exact cell and some intervals."""
    component, rng = Component(family, intervals + 1), np.random.default_rng(1)
    x, cuts = component.draw(rows, rng), component.draw(rows, rng)
    if kind == "rounded":
        lower = x - 1.7 * rng.random(x.shape)
        upper = lower + 1.7
    else:
        lower, upper = np.where(x > cuts, cuts, -np.inf), np.where(x > cuts, np.inf, cuts)
    lower[:, 0] = upper[:, 0] = np.nan
    exact = [
        component.quadrature(*row, nodes=(200, 80, 36)[intervals - 1])
        for row in zip(x, lower, upper, strict=True)
    ]
    return component.log_likelihood(x, Intervals(lower, upper)) - exact
