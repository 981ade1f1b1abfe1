"""Bayesian clustering for skewed, heavy-tailed, multimodal or noisy groups.

found = mixzoo.cluster(data)           # the groups, with nothing given
model = mixzoo.gsn_mixture(data, k=4)  # a PyMC model
fit = mixzoo.fit(model)                # labels, probabilities, ArviZ data
"""

import gc as _gc
from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from mixzoo import custom_samplers, metrics
    from mixzoo.answers.clustering import Clustering
    from mixzoo.answers.fit import Fit
    from mixzoo.answers.loading import load
    from mixzoo.cytometry.reading import read_fcs
    from mixzoo.estimator import MixtureClusterer
    from mixzoo.factories import (
        describe_priors,
        gaussian_mixture,
        gsn_mixture,
        laplace_mixture,
        mixture,
        mspe_mixture,
        nig_mixture,
        sal_mixture,
        skew_t_mixture,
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
    from mixzoo.models.families.skew_t import SkewT
    from mixzoo.models.priors.prior import ConjugateNormal
    from mixzoo.results.relabelling import relabel
    from mixzoo.results.verdict import MixzooWarning
    from mixzoo.results.waic import waic
    from mixzoo.studies.many import fit_many
    from mixzoo.studies.selection import select
    from mixzoo.studies.sensitivity import sensitivity
    from mixzoo.tables import read_table

    __version__: str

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
    "SkewT",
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
    "skew_t_mixture",
    "t_mixture",
    "tbc_mixture",
    "waic",
]
#: Each name's module is imported when the name is first used, so that a program loads only what it needs.
_MODULES = {
    "answers.clustering": "Clustering",
    "answers.fit": "Fit",
    "answers.loading": "load",
    "cytometry.reading": "read_fcs",
    "estimator": "MixtureClusterer",
    "factories": " ".join(["describe_priors", *(name for name in __all__ if name.endswith("mixture"))]),
    "fitting.clustering": "cluster",
    "fitting.entry": "fit",
    "genotyping.entry": "call_genotypes",
    "models.distributions.component": "BoxCoxT GSN MLaplace MSPE NIG SAL SkewT",
    "models.distributions.matrices": "InverseWishart",
    "models.priors.prior": "ConjugateNormal",
    "results.waic": "waic",
    "results.relabelling": "relabel",
    "results.verdict": "MixzooWarning",
    "studies.many": "fit_many",
    "studies.selection": "select",
    "studies.sensitivity": "sensitivity",
    "tables": "read_table",
}


def _load(module: str) -> object:
    """Without collecting garbage, which would find none and take a fifth of the time."""
    collecting = _gc.isenabled()
    _gc.disable()
    try:
        return _import_module(f"mixzoo.{module}")
    finally:
        if collecting:
            _gc.enable()


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("mixzoo")
    for module, names in _MODULES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(_load(module), name))
    if name.isidentifier() and not name.startswith("_") and _find_spec(f"mixzoo.{name}"):
        return _import_module(f"mixzoo.{name}")
    raise AttributeError(f"module 'mixzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
