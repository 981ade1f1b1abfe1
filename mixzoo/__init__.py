"""Bayesian clustering for skewed, heavy-tailed, multimodal or noisy groups.

found = mixzoo.cluster(data)           # the groups, with nothing given
model = mixzoo.gsn_mixture(data, k=4)  # a PyMC model
fit = mixzoo.fit(model)                # labels, probabilities, ArviZ data
"""

from importlib.metadata import version as _version
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mixzoo import custom_samplers, metrics
from mixzoo.answers.clustering import Clustering
from mixzoo.answers.fit import Fit
from mixzoo.answers.loading import load
from mixzoo.cytometry.reading import read_fcs
from mixzoo.factories import (
    describe_priors,
    gaussian_mixture,
    gsn_mixture,
    laplace_mixture,
    mixture,
    mspe_mixture,
    nig_mixture,
    sal_mixture,
    t_mixture,
    tbc_mixture,
)
from mixzoo.fitting.clustering import cluster
from mixzoo.fitting.entry import fit
from mixzoo.genotyping.entry import call_genotypes
from mixzoo.models.distributions.matrices import InverseWishart
from mixzoo.models.families.box_cox_t import BoxCoxT
from mixzoo.models.families.gsn import GSN
from mixzoo.models.families.laplace import MLaplace
from mixzoo.models.families.mspe import MSPE
from mixzoo.models.families.nig import NIG
from mixzoo.models.families.sal import SAL
from mixzoo.models.priors.prior import ConjugateNormal
from mixzoo.results.criteria import waic
from mixzoo.results.pymc_densities import wrap_pymc as _wrap_pymc
from mixzoo.results.relabelling import relabel
from mixzoo.results.verdict import MixzooWarning
from mixzoo.studies.many import fit_many
from mixzoo.studies.selection import select
from mixzoo.studies.sensitivity import sensitivity
from mixzoo.tables import read_table

if _TYPE_CHECKING:
    from mixzoo.estimator import MixtureClusterer

_wrap_pymc()

__version__ = _version("mixzoo")
__all__ = [
    "GSN",
    "MSPE",
    "NIG",
    "SAL",
    "BoxCoxT",
    "Clustering",
    "ConjugateNormal",
    "Fit",
    "InverseWishart",
    "MLaplace",
    "MixtureClusterer",
    "MixzooWarning",
    "call_genotypes",
    "cluster",
    "custom_samplers",
    "describe_priors",
    "fit",
    "fit_many",
    "gaussian_mixture",
    "gsn_mixture",
    "laplace_mixture",
    "load",
    "metrics",
    "mixture",
    "mspe_mixture",
    "nig_mixture",
    "read_fcs",
    "read_table",
    "relabel",
    "sal_mixture",
    "select",
    "sensitivity",
    "t_mixture",
    "tbc_mixture",
    "waic",
]


def __getattr__(name: str) -> object:
    if name == "MixtureClusterer":  # on demand, because scikit-learn is slow to import
        from mixzoo.estimator import MixtureClusterer

        return MixtureClusterer
    raise AttributeError(f"module 'mixzoo' has no attribute {name!r}")
