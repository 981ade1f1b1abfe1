"""The papers' simulation settings, and simple mixtures of each family."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixzoo.models.families import FAMILIES
from mixzoo.models.simulation import draw_rows


@dataclass(frozen=True)
class Mixture:
    family: str
    n: int
    weights: list[float]
    parameters: dict[str, Any]  # each with a leading component axis

    @property
    def k(self) -> int:
        return len(self.weights)

    def draw(self, seed: int, n: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        rng, family = np.random.default_rng(seed), FAMILIES[self.family]
        z = rng.choice(self.k, n or self.n, p=self.weights)
        x = np.empty((z.size, len(self.parameters["mu"][0])))
        for j in range(self.k):
            values = {name: np.asarray(value[j], float) for name, value in self.parameters.items()}
            x[z == j] = draw_rows(family, rng, family.component(values), (int((z == j).sum()),))
        return x, z


def _correlated(rho: float) -> list[list[float]]:
    return [[1, rho], [rho, 1]]


def _sal(mu: Any, alpha: Any, Sigma: Any) -> Mixture:
    return Mixture("sal", 500, [1 / len(mu)] * len(mu), {"mu": mu, "alpha": alpha, "Sigma": Sigma})


#: Tables 1 to 4 of the SAL paper.
SAL_PAPER = [
    _sal([[0, 5], [0, -2]], [[2, 2], [2, 1]], [_correlated(0.5), _correlated(0)]),
    _sal([[0, 3], [0, -1]], [[2, 2], [2, 1]], [_correlated(0.5), _correlated(0)]),
    _sal(
        [[0, 10], [-10, -10], [10, -10]], [[0, -3], [3, 3], [-3, 3]], [_correlated(r) for r in (0.5, 0, 0.25)]
    ),
    _sal(
        [[0, 0, 0], [-4.92, 0.24, 4.32]],
        [[2.30, 1.79, 0.69], [-0.60, 1.54, 3.43]],
        [
            [[6.29, -1.32, 0.68], [-1.32, 7.56, -0.04], [0.68, -0.04, 3.89]],
            [[4.73, -1.41, 0.71], [-1.41, 4.63, 0.04], [0.71, 0.04, 1.19]],
        ],
    ),
]

_AXES = np.array([[0.36, 0.48, -0.80], [-0.80, 0.60, 0.0], [0.48, 0.64, 0.6]])
_SECOND = [[1.0, 0.3, 0.2], [0.3, 1.5, 0.3], [0.2, 0.3, 1.2]]
#: Section 4.2 of the power exponential paper.
MSPE_PAPER = [
    Mixture(
        "mspe",
        500,
        [0.35, 0.25, 0.4],
        {
            "mu": [[3, 3, 0], [3, 6, 0], [4, 2, 0]],
            "beta": [0.85, 0.9, 2],
            "psi": [[-5, -10, 0], [15, 10, 0], [15, 10, 0]],
            "Sigma": [_AXES @ np.diag([4, 3, 1]) @ _AXES.T] * 3,
        },
    ),
    Mixture(
        "mspe",
        500,
        [0.3, 0.45, 0.25],
        {
            "mu": [[0, 1, 2], [0, 4, 2], [-2, -3, 0]],
            "beta": [1, 0.8, 0.9],
            "psi": [[3, 5, 10], [-3, 5, -5], [5, 10, -5]],
            "Sigma": [[[1.0, 0.5, 0.4], [0.5, 1.5, 0.35], [0.4, 0.35, 1.2]], _SECOND, _SECOND],
        },
    ),
    Mixture(
        "mspe",
        450,
        [0.45, 0.55],
        {"mu": [[0, 0], [2, 0]], "beta": [2, 5], "psi": np.zeros((2, 2)), "Sigma": [np.eye(2)] * 2},
    ),
]

_SHAPES = {"nu": 5.0, "lambda2": 2.0, "p": 0.8, "beta": 0.8, "kappa": 1.5, "lam": 0.5}


def separated(family: str, n: int, d: int = 2, k: int = 3, gap: float = 8.0) -> Mixture:
    """k components with unit variances, whose centres lie on a circle with neighbours `gap` apart."""
    found, angles = FAMILIES[family], 2 * np.pi * np.arange(k) / k + 0.3
    directions = np.zeros((k, d))
    directions[:, :2] = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = gap / (2 * np.sin(np.pi / k)) if k > 1 else 0.0
    correlations = np.resize([0.3, -0.2, 0.0], k)[:, None, None] ** np.abs(
        np.subtract.outer(range(d), range(d))
    )
    # A Box-Cox family is shifted so that its data is positive.
    parameters = {
        "mu": radius * directions + (radius + 10 if found.warp.scalars else 0),
        "Sigma": correlations,
    }
    parameters |= {scalar.name: np.full(k, _SHAPES[scalar.name]) for scalar in found.scalars}
    if found.location and found.drift:
        parameters[found.drift] = directions * (3.0 if found.skew else 1.0)
    weights = np.linspace(1.4, 1.0, k)
    return Mixture(family, n, list(weights / weights.sum()), parameters)


ONE_GROUP = ("normal", "t", "sal", "lognormal", "uniform", "curved")


def one_group(shape: str, n: int, d: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    white, w = rng.standard_normal((n, d)), rng.exponential(size=(n, 1))
    normal = white @ np.linalg.cholesky(0.6 * np.eye(d) + 0.4).T
    return {
        "normal": normal,
        "t": normal / np.sqrt(rng.chisquare(4, (n, 1)) / 4),
        "sal": w * np.linspace(2, 1, d) + np.sqrt(w) * normal,
        "lognormal": np.exp(0.8 * normal),
        "uniform": rng.random((n, d)),
        "curved": np.column_stack([white[:, 0], white[:, 0] ** 2 + white[:, 1] / 2, white[:, 2:]]),
    }[shape]


def under_common_factors(
    n: int, d: int, k: int = 3, factors: int = 4, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Groups that differ in a tenth of the columns, under factors that are as strong as the noise in every column."""
    rng = np.random.default_rng(seed)
    z, centres = rng.integers(k, size=n), rng.normal(0, 1.5, (k, d)) * (np.arange(d) < d / 10)
    return centres[z] + rng.normal(size=(n, factors)) @ rng.normal(size=(factors, d)) + rng.normal(
        size=(n, d)
    ), z
