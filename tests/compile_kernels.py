"""Fill numba's cache from one process: `python -m tests.compile_kernels`."""

import warnings

import numpy as np

from tests.families import FAMILIES, quick_fit

if __name__ == "__main__":
    x = np.random.default_rng(0).lognormal(size=(40, 2))
    with warnings.catch_warnings(action="ignore"):
        for family in FAMILIES:
            for method, covariance in (("mcmc", "pooled"), ("em", "EEV")):
                quick_fit(x, 2, family, {"method": method, "draws": 10, "starts": 1}, covariance=covariance)
        for family in ("tbc", "mspe"):
            quick_fit(x, 2, family, {"draws": 10, "starts": 1}, limits=(0.5, None), noise=True)
        for method in ("mcmc", "em"):
            quick_fit(
                x,
                2,
                "tbc",
                {"method": method, "draws": 10, "starts": 1},
                covariance="factor",
                limits=(0.5, None),
            )
