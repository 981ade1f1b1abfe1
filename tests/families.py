"""The one table of families that the tests run over, and data from each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytest

import mixzoo

NO_COMPILING = "FAST_COMPILE"
QUICK = {"draws": 200, "tune": 100, "chains": 2, "starts": 4, "thin": 2, "cores": 1, "random_seed": 1}


@dataclass(frozen=True)
class Row:
    distribution: Any  # of one component, with `mu` and `Sigma` beside the parameters below
    parameters: dict[str, Any]


class Normal:
    @staticmethod
    def dist(mu, Sigma, **kwargs):
        return pm.MvNormal.dist(mu, cov=Sigma, **kwargs)


class Student:
    @staticmethod
    def dist(mu, Sigma, nu, **kwargs):
        return pm.MvStudentT.dist(nu, mu=mu, scale=Sigma, **kwargs)


FAMILIES = {
    "gaussian": Row(Normal, {}),
    "t": Row(Student, {"nu": 5.0}),
    "laplace": Row(mixzoo.MLaplace, {"lambda2": 2.0}),
    "gsn": Row(mixzoo.GSN, {"p": 0.8}),
    "sal": Row(mixzoo.SAL, {"alpha": [1.0, 0.5]}),
    "mspe": Row(mixzoo.MSPE, {"beta": 0.8, "psi": [3.0, -1.0]}),
    "tbc": Row(mixzoo.BoxCoxT, {"nu": 6.0, "lam": 0.5}),
    "nig": Row(mixzoo.NIG, {"alpha": [1.0, 0.5], "kappa": 1.5}),
    "skew_t": Row(mixzoo.SkewT, {"alpha": [1.0, 0.5], "nu": 9.0}),
}
every_family = pytest.mark.parametrize("family", FAMILIES)


def two_groups(family="gaussian", n=200, seed=0):
    """(n, 2) rows, 60% and 40% from two well separated components, and their groups."""
    row, z = FAMILIES[family], (np.arange(n) % 5 >= 3).astype(int)
    centres = np.array([[9.0, 20.0], [20.0, 9.0]])
    if family == "gsn":  # its modes repeat outward from the mean
        centres -= centres[z].mean(axis=0)
    dist = row.distribution.dist(mu=centres[z], Sigma=np.array([[1.0, 0.3], [0.3, 0.8]]), **row.parameters)
    return pm.draw(dist, random_seed=seed, mode=NO_COMPILING), z


def quick_fit(data, k=2, family="t", fit=None, **options):
    return mixzoo.fit(mixzoo.mixture(data, k, family, **options), **QUICK | (fit or {}))
