"""`mixzoo.load`."""

import os

from mixzoo.answers.clustering import Clustering
from mixzoo.answers.fit import Fit
from mixzoo.clusters.view import ClusterView
from mixzoo.results.storage import read_fit
from mixzoo.results.view import FitView


def load(path: str | os.PathLike[str]) -> Fit | Clustering:
    """Open what `save` or the command line wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path-like
        The netCDF file. It holds no pickle, so opening it runs no code.

    Returns
    -------
    Fit or Clustering
        Whichever was saved.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> mixzoo.fit(mixzoo.t_mixture(x, k=2), draws=50, tune=50, random_seed=1).save("fit.nc")
    >>> mixzoo.load("fit.nc").predict([[9, 9]])
    array([1])
    """
    spec, idata, run, clusters = read_fit(path)
    if clusters is None:
        return Fit(spec, idata, run)
    return Clustering(ClusterView.from_record(FitView(spec, idata, run), clusters))
