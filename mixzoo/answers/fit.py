"""`Fit`: the result of any driver, and all that can be asked of it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.answers.answer import Answer, answer_of
from mixzoo.clusters.view import ClusterView
from mixzoo.models.building import check_count, check_flag
from mixzoo.models.memory import require_memory
from mixzoo.models.spec import Spec
from mixzoo.results import verdict
from mixzoo.results.checks import Check
from mixzoo.results.counted_view import fit_view
from mixzoo.results.criteria import Criteria
from mixzoo.results.moment_table import absence_cautions, covariance_matrices
from mixzoo.results.run import Run
from mixzoo.results.storage import write_fit
from mixzoo.results.view import FitView

if TYPE_CHECKING:
    from mixzoo.answers.clustering import Clustering

_DRAWS_TO_SAMPLE = 200


class Fit(Answer[FitView]):
    """A fitted mixture, from `mixzoo.fit`, `Fit.from_idata` or `mixzoo.load`; do not build one yourself.

    Components are numbered by falling weight, unless labels or priors tell them apart. Printing a fit
    shows its verdict, warnings and clusters.

    Attributes
    ----------
    idata : xarray.DataTree
        The relabelled ArviZ data. `sample_stats` has `accept_<move>` for each Metropolis move that ran.
    labels, probabilities, uncertainty, assignments
        The clustering, by row.
    converged, warnings, criteria
        Whether to trust it, and how it compares with other fits.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> fit = mixzoo.fit(mixzoo.t_mixture(x, k=2), draws=100, tune=100, random_seed=1)
    >>> fit.probabilities.shape
    (50, 2)
    >>> fit.predict([[8.5, 9.5], [0.5, np.nan]])
    array([1, 0])
    >>> list(fit.criteria)
    ['waic', 'loo', 'bic', 'bicm', 'icl', 'wicl']
    """

    def __init__(self, spec: Spec, idata: xr.DataTree, run: Run) -> None:
        self._view = fit_view(spec, idata, run)

    @property
    def idata(self) -> xr.DataTree:
        """The relabelled ArviZ data."""
        return self._view.idata

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self._view.idata = idata

    @classmethod
    def _of(cls, view: FitView) -> "Fit":
        fit = cls.__new__(cls)
        fit._view = view
        return fit

    @classmethod
    def from_idata(cls, model: Any, idata: xr.DataTree, *, name: str | None = None) -> "Fit":
        """Relabel and diagnose the result of `pm.sample()` on a mixzoo model.

        Parameters
        ----------
        model : pymc.Model
            The model that was sampled.
        idata : xarray.DataTree
            Its draws, which are left as they were.
        name : str, optional
            Which mixture the result describes, if the model has several.
        """
        from mixzoo.models.binding import inspect_model
        from mixzoo.results.assembly import from_pymc

        edits = inspect_model(model, name)
        fit = cls(edits.spec, *from_pymc(model, edits, idata))
        if "x" in idata.children.get("log_likelihood", ()):  # it may be conditional on the latents
            fit._view.store_log_likelihood()
        verdict.issue_warnings(fit.warnings)
        return fit

    @property
    def k(self) -> int:
        """The number of components, not counting noise. With a range for k, the likeliest number that have a row."""
        return self._view.spec.k

    @property
    def k_probabilities(self) -> pd.Series | None:
        """With a range for k, the posterior of that variable, which counts empty components too; else None."""
        return self._view.k_probabilities

    @property
    def family(self) -> str:
        """The family's name, as `mixzoo.mixture` takes it."""
        return self._view.spec.family_name

    @property
    def method(self) -> str:
        """How it was fitted: "mcmc" or "em"."""
        return self._view.run.method

    @property
    def classes(self) -> list[Any] | None:
        """Each component's name in `labels=`, or None for one that no labelled row belongs to."""
        return self._view.classes

    @property
    def objective(self) -> np.ndarray:
        """What EM maximised, by iteration. Empty for MCMC."""
        return np.array(self._view.run.objective)

    def score_samples(self, x: Any, bounds: Any = None, **by_row: Any) -> np.ndarray:
        """The log posterior predictive density of each new row; in the cells that are intervals, a probability.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        bounds : (lower, upper), optional
            As for a factory. The rounding and limits of the fitted columns apply by themselves.
        """
        posterior, rows = self._view.predictive, self._view.new_rows(x, bounds, **by_row)
        return posterior.evaluate_new(rows, posterior.thinned, boxed=True).log_mean

    def sample(self, n: int, random_seed: Any = None, *, labels: bool = False) -> pd.DataFrame:
        """New rows from the posterior predictive distribution, rounded and censored as the fitted ones were.

        Parameters
        ----------
        n : int
            How many.
        random_seed : int or numpy.random.Generator, optional
            Makes them repeatable.
        labels : bool, default False
            Add the column `component`, with -1 for noise.
        """
        fitted = self._view.spec.table
        if check_flag("labels", labels) and "component" in fitted.all_columns:
            raise ValueError("The data has a column 'component' already. Rename it, or leave labels=False.")
        n, rng = check_count("n", n, 1), np.random.default_rng(random_seed)
        posterior = self._view.posterior if labels else self._view.predictive
        require_memory(32 * n * (len(fitted.all_columns) + 1), f"A sample of {n:,} rows", "Draw it in parts.")
        flats = rng.choice(posterior.thinned, min(n, len(posterior.thinned), _DRAWS_TO_SAMPLE), replace=False)
        counts = np.diff(np.arange(len(flats) + 1) * n // len(flats))
        parts = [
            posterior.simulate_mixture(flat, rng, size) for flat, size in zip(flats, counts, strict=True)
        ]
        (rows, z), order = map(np.concatenate, zip(*parts, strict=True)), rng.permutation(n)
        codes = None
        if part := posterior.spec.parts.categories:
            drawn = zip(flats, parts, strict=True)
            codes = np.vstack([part.simulate(posterior.named(flat), own, rng) for flat, (_, own) in drawn])
        made = replace(fitted, values=posterior.spec.record(rows), codes=codes, index=pd.RangeIndex(n))
        table = made.take(order).to_frame().reset_index(drop=True)
        return table.assign(component=np.where(z < self.k, z, -1)[order]) if labels else table

    def moments(self, covariance: bool = False) -> Any:
        """Each component's mean and spread in the data's units, before any rounding or censoring.

        The table has a row per `component` and `column`, with the `mean`, the `sd`, and their 90% intervals
        (`mean_lower` and so on). Where the tails are too heavy for a moment to exist, it is NaN, and a
        column `note` says so. A point estimate has no intervals.

        Parameters
        ----------
        covariance : bool, default False
            Give the covariance matrices instead, as a DataArray of shape (k, d, d).
        """
        covariance, table = check_flag("covariance", covariance), self._view.moments()
        verdict.issue_warnings(absence_cautions(table))
        return covariance_matrices(self._view.posterior, self._view.moment_draws) if covariance else table

    @property
    def latents(self) -> pd.DataFrame:
        """By row, the posterior mean of the family's latent: `tau2`, `W` or `n`. It needs no `store_latents`.

        For t and Box-Cox t, `weight` is the mean of 1 / tau2, which is small for an outlier. With noise, both are
        given that the row belongs to a component.
        """
        return self._view.latents.copy()

    @property
    def converged(self) -> bool:
        """R-hat at most 1.02 and bulk ESS at least 100, for the occupied components; or EM's stopping rule."""
        return self._view.converged

    def summary(self, **options: Any) -> pd.DataFrame:
        """ArviZ's summary of the parameters, or EM's estimates.

        Parameters
        ----------
        **options
            Those of `az.summary`. A point estimate takes only `var_names` and `round_to`.
        """
        return self._view.summary(**options)

    @property
    def criteria(self) -> Criteria:
        """waic, loo, bic, bicm, icl and wicl, computed on demand. Lower is better."""
        return self._view.criteria

    def add_log_likelihood(self) -> xr.DataTree:
        """Add the groups that `az.loo`, `az.compare` and `az.psense` need to `idata`, and return it."""
        from mixzoo.results.log_prior import log_prior

        self._view.require_draws("The pointwise log-likelihood")
        self._view.store_log_likelihood()
        if (
            not self._view.run.edits
            and (prior := log_prior(self._view.declared, self._view.draws)) is not None
        ):
            self.idata["log_prior"] = prior
        return self.idata

    def check(self, replicates: int = 300, random_seed: Any = 0) -> Check:
        """Posterior predictive p-values, and the K-S check on the ECDF of the rows' log-densities.

        Parameters
        ----------
        replicates : int, default 300
            Data sets to simulate; at least 100.
        random_seed : int or numpy.random.Generator, default 0
            Of the simulations.
        """
        return self._view.check(replicates, random_seed)

    def merge(self, k: int | None = None) -> "Clustering":
        """Join the components into clusters, wherever no valley in the density parts them.

        Parameters
        ----------
        k : int, optional
            The number of clusters to leave, if it is known.
        """
        return answer_of(ClusterView.of(self._view.with_one_k, k).finished(k))

    def plot(self, kind: str = "clusters", **options: Any) -> Any:
        """Draw the fit as a matplotlib figure.

        Parameters
        ----------
        kind : {"clusters", "density", "uncertainty", "check", "similarity", "k"}
            What to draw. For a study, also "batches", "covariates", "weights" or "comparison".
        **options
            Those of the kind, such as `columns`, `view`, `level` (one or several), `truth` and `max_rows` for
            "clusters". A plot of one panel takes `ax`, and returns the figure of those axes.
        """
        from mixzoo.display.plots import plot_fit

        return plot_fit(self._view, kind, **options)

    def dashboard(self) -> Any:
        """The verdict, then tabs of plots and diagnostics, as a Jupyter widget."""
        from mixzoo.display.content import FitContent
        from mixzoo.display.dashboard import ENTRIES_SHOWN, Dashboard

        return Dashboard(FitContent(self._view, entries_shown=ENTRIES_SHOWN), Fit._of)

    def report(self, path: str | os.PathLike[str], *, comparison: pd.DataFrame | None = None) -> Path:
        """Write the dashboard as one HTML file that works offline.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        comparison : DataFrame, optional
            The shares' table from `compare`, to show in a tab.
        """
        from mixzoo.display.content import FitContent
        from mixzoo.display.report import write_report

        return write_report(FitContent(self._view, comparison), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which holds the data too. `mixzoo.load` opens it in any later release.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is replaced whole, or not at all.
        """
        write_fit(path, self._view.declared, self.idata, self._view.run)
