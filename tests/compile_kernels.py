"""Fill numba's cache: `python -m tests.compile_kernels`."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.families import FAMILIES, quick_fit

_CENSORED = {"limits": (0.5, None)}
# Two lists that share few kernels, so that two processes repeat little of each other's work.
_DENSE = [
    *((family, "mcmc", {"covariance": "pooled"}) for family in FAMILIES if family != "mspe"),
    *((family, "em", {"covariance": "EEV"}) for family in FAMILIES if family != "mspe"),
    ("tbc", "mcmc", {"noise": True, **_CENSORED}),
]
_OTHERS = [
    *(("tbc", method, {"covariance": "factor", **_CENSORED}) for method in ("mcmc", "em")),
    ("mspe", "mcmc", {"covariance": "pooled"}),
    ("mspe", "em", {"covariance": "EEV"}),
    ("mspe", "mcmc", {"noise": True, **_CENSORED}),
]


def fit_each(cases):
    x = np.random.default_rng(0).lognormal(size=(600, 2))  # enough for the moves of many rows
    with warnings.catch_warnings(action="ignore"):
        for family, method, options in cases:
            quick_fit(
                x[: None if family == "sal" else 40],
                2,
                family,
                {"method": method, "draws": 10, "starts": 1},
                **options,
            )


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(fit_each, (_DENSE, _OTHERS)))
