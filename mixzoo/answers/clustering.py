"""`Clustering`: a mixture's components, joined into the groups that a person would name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.answers.answer import Answer
from mixzoo.answers.fit import Fit
from mixzoo.clusters.view import ClusterView
from mixzoo.results.storage import write_fit


class Clustering(Answer[ClusterView]):
    """Clusters, from `mixzoo.cluster`, `Fit.merge` or `mixzoo.load`; do not build one yourself.

    A cluster holds one component of the mixture or several. Clusters are numbered by falling size.

    Attributes
    ----------
    labels, probabilities, uncertainty, assignments
        The clustering, by row, averaged over the posterior.
    fit, membership
        The mixture underneath, and each of its components' cluster.
    converged, warnings, k_probabilities, alternatives
        Whether to trust it, and how else the data can be read.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 300 + [[9, 9]] * 200)
    >>> found = mixzoo.fit(mixzoo.t_mixture(x, k=4), draws=100, tune=100, random_seed=1).merge()
    >>> found.summary()["rows"].tolist(), found.predict([[9, 8]]), found.at(1).k
    ([300, 200], array([1]), 1)
    """

    def __init__(self, view: ClusterView) -> None:
        self._view = view

    @property
    def k(self) -> int:
        """The number of clusters, not counting noise."""
        return self._view.k

    @property
    def names(self) -> list[str]:
        """Each cluster's name, from `rename`. One without goes by its class in `labels=`, or as "cluster 3"."""
        return self._view.naming.listed(self._view.members, self._view.classes)

    @property
    def fit(self) -> Fit:
        """The mixture underneath. Its components may trade rows freely, so it need not have converged itself."""
        return Fit._of(self._view.mixture)

    @property
    def membership(self) -> np.ndarray:
        """Each component's cluster."""
        return self._view.membership.copy()

    @property
    def converged(self) -> bool:
        """R-hat at most 1.02 and bulk ESS at least 100, for the shares and centres; or EM's stopping rule."""
        return self._view.converged

    @property
    def k_probabilities(self) -> pd.Series | None:
        """The posterior probability of each number of clusters, whichever cut is shown.

        It is the share of draws in which the rule finds that number, and so is conditional on the rule and on the
        mixture underneath. It is None under EM, and for a file that was saved without it.
        """
        shares = self._view.consensus.k_probabilities
        return None if shares is None else pd.Series(shares, name="probability").rename_axis("k")

    @property
    def alternatives(self) -> pd.DataFrame:
        """A row for each other number of clusters that `at` can give.

        `valley_between` is the shallowest valley that parts its clusters, and `valley_within` the deepest inside
        one. `supported` marks a cut that is a fair reading of the data too, and `probability` is that of its
        number, where `k_probabilities` is known.
        """
        return self._view.cuts.drop(self.k).reset_index()

    def at(self, k: int) -> "Clustering":
        """The same mixture cut into k clusters, with no sampling.

        Parameters
        ----------
        k : int
            At most the number of components.
        """
        return Clustering(self._view.at(k).by_size())

    def rename(self, names: Mapping[int | str, str | None]) -> "Clustering":
        """Name clusters, with no sampling. Those given one name are joined, and all are then numbered afresh.

        Parameters
        ----------
        names : dict
            From a cluster's number or present name to its new one; None takes a name away. Others keep theirs.
        """
        return Clustering(self._view.renamed(names))

    def split(self, cluster: int | str) -> "Clustering":
        """Undo a cluster's last join, whether `rename` or the tree made it. The pieces have no names.

        Parameters
        ----------
        cluster : int or str
            Its number or its name.
        """
        return Clustering(self._view.split(cluster))

    def summary(self) -> pd.DataFrame:
        """A row per cluster: its rows, its share and centre with 90% intervals, and the columns that mark it.

        `support` is the share of draws in which it stands by itself, and NaN without `k_probabilities`. `nearest`
        is its nearest neighbour, `valley` the dip in density towards it (from 0 to 1), and `distance` the gap
        between their centres in standard deviations. In one column, `cut-off` is the value from which the next
        cluster above is likelier.
        """
        return self._view.summary

    def plot(self, kind: str = "clusters", **options: Any) -> Any:
        """Draw the clusters as a matplotlib figure.

        Parameters
        ----------
        kind : {"clusters", "uncertainty", "tree", "profile", "abundance"}
            What to draw. For a study, also "batches", "covariates", "weights" or "comparison".
        **options
            Those of the kind, such as `columns`, `view`, `level` (one or several), `truth` and `max_rows` for
            "clusters". A plot of one panel takes `ax`, and returns the figure of those axes.
        """
        from mixzoo.display.plots import plot_clustering

        return plot_clustering(self._view, kind, **options)

    def dashboard(self, *, comparison: pd.DataFrame | None = None, values: Any = None) -> Any:
        """The report as a Jupyter widget. Its `result` is the clustering as you have cut and named it there.

        Parameters
        ----------
        comparison, values : DataFrame, optional
            As for `report`.
        """
        from mixzoo.display.cluster_pages import ClusterContent
        from mixzoo.display.dashboard import Dashboard

        return Dashboard(ClusterContent(self._view, comparison, values), Clustering)

    def report(
        self, path: str | os.PathLike[str], *, comparison: pd.DataFrame | None = None, values: Any = None
    ) -> Path:
        """Write one HTML file that works offline, in which to explore and name the clusters.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        comparison : DataFrame, optional
            The shares' table from `compare`, to show in a tab.
        values : DataFrame, optional
            Columns that were not clustered, by row, to show beside those that were.
        """
        from mixzoo.display.cluster_pages import ClusterContent
        from mixzoo.display.report import write_report

        return write_report(ClusterContent(self._view, comparison, values), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which holds the mixture and the data too. `mixzoo.load` opens it.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is replaced whole, or not at all.
        """
        view = self._view
        write_fit(path, view.spec, view.mixture.idata, view.run, view.to_record())
