"""`Fit`: the result of any driver, and all that can be asked of it."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.binding import inspect_model
from mixzoo.models.building import check_count, refuse_missing
from mixzoo.models.memory import require_memory
from mixzoo.models.spec import Spec
from mixzoo.models.table import as_table
from mixzoo.results import tabulation, verdict
from mixzoo.results.assembly import from_pymc
from mixzoo.results.checks import Check, run_check
from mixzoo.results.criteria import Criteria, needs_draws, stored_log_likelihood
from mixzoo.results.diagnostics import Diagnostics, diagnose
from mixzoo.results.log_prior import log_prior
from mixzoo.results.posterior import Posterior
from mixzoo.results.regions import find_outliers
from mixzoo.results.run import Run
from mixzoo.results.storage import read_fit, write_fit

_DRAWS_TO_SAMPLE = 200
_FEWEST_EXPECTED = 1.0  # rows, in a component that is not empty


class Fit:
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
        self.idata, self._spec, self._run = idata, spec, run

    @classmethod
    def from_idata(cls, model: Any, idata: xr.DataTree) -> "Fit":
        """Relabel and diagnose the result of `pm.sample()` on a mixzoo model.

        Parameters
        ----------
        model : pymc.Model
            The model that was sampled.
        idata : xarray.DataTree
            Its draws, which are left as they were.
        """
        edits = inspect_model(model)
        fit = cls(edits.spec, *from_pymc(model, edits, idata))
        if "x" in idata.children.get("log_likelihood", ()):  # it may be conditional on the latents
            fit._store_log_likelihood()
        verdict.issue_warnings(fit.warnings)
        return fit

    @property
    def k(self) -> int:
        """The number of components, not counting noise."""
        return self._spec.k

    @property
    def family(self) -> str:
        """The family's name, as `mixzoo.mixture` takes it."""
        return self._spec.family_name

    @property
    def method(self) -> str:
        """How it was fitted: "mcmc" or "em"."""
        return self._run.method

    @property
    def classes(self) -> list[Any] | None:
        """Each component's name in `labels=`, or None for one that no labelled row belongs to."""
        names = self._spec.classes
        return None if names is None else [*names, *[None] * (self.k - len(names))]

    @property
    def objective(self) -> np.ndarray:
        """What EM maximised, by iteration. Empty for MCMC."""
        return np.array(self._run.objective)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(n, k) memberships, averaged over the posterior. Noise is an extra last column."""
        posterior, spec = self._posterior, self._spec
        return posterior.evaluate(spec.table.values, posterior.thinned, spec.known).probabilities

    @property
    def labels(self) -> np.ndarray:
        """Each row's likeliest component. Noise is -1, and so is a row with no value at all."""
        return tabulation.likeliest(self.probabilities, self.k, self._spec.blank)

    @property
    def uncertainty(self) -> np.ndarray:
        """1 less the probability of each row's label."""
        return self.assignments["uncertainty"].to_numpy(copy=True)

    @property
    def assignments(self) -> pd.DataFrame:
        """Labels, uncertainty and probabilities, on the data's index. A row with no value has a blank cluster."""
        return tabulation.assignment_table(self, self.probabilities, self._spec.blank, self._spec.table.index)

    def predict_proba(self, x: Any) -> np.ndarray:
        """(rows, k) memberships of new rows. Noise is an extra last column.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        """
        return self._classify(x)[0]

    def predict(self, x: Any) -> np.ndarray:
        """Labels of new rows. Noise is -1, and so is a row with no value at all.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        """
        probabilities, blank = self._classify(x)
        return tabulation.likeliest(probabilities, self.k, blank)

    def score_samples(self, x: Any) -> np.ndarray:
        """The log posterior predictive density of each new row.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        """
        return self._posterior.evaluate(self._new_rows(x), self._posterior.thinned, boxed=True).log_mean

    def sample(self, n: int, random_seed: Any = None) -> pd.DataFrame:
        """New rows from the posterior predictive distribution.

        Parameters
        ----------
        n : int
            How many.
        random_seed : int or numpy.random.Generator, optional
            Makes them repeatable.
        """
        n, rng, posterior = check_count("n", n, 1), np.random.default_rng(random_seed), self._posterior
        require_memory(32 * n * (self._spec.d + 1), f"A sample of {n:,} rows", "Draw it in parts.")
        flats = rng.choice(posterior.thinned, min(n, len(posterior.thinned), _DRAWS_TO_SAMPLE), replace=False)
        counts = np.diff(np.arange(len(flats) + 1) * n // len(flats))
        parts = [
            posterior.simulate_mixture(flat, rng, size)[0] for flat, size in zip(flats, counts, strict=True)
        ]
        return pd.DataFrame(rng.permutation(np.vstack(parts)), columns=self._spec.table.columns)

    def outliers(self, level: float = 0.9) -> np.ndarray:
        """Whether each row is noise, or lies outside its component's region of highest probability.

        Parameters
        ----------
        level : float, default 0.9
            The share of a component that its region holds.
        """
        return find_outliers(self._posterior, self.labels, level) & ~self._spec.blank

    @property
    def converged(self) -> bool:
        """R-hat at most 1.02 and bulk ESS at least 100, for the occupied components; or EM's stopping rule."""
        return self._run.settled and (self.method == "em" or self._diagnostics.passed)

    @property
    def warnings(self) -> list[str]:
        """All that needs a look, about the data, the run and the result."""
        return [
            *self._spec.cautions,
            *verdict.blank_cautions(self._spec.blank, self._spec.table.index),
            *self._run.cautions,
            *([] if self.converged else [self._verdict]),
            *verdict.size_cautions(self._sizes, self._expected_sizes, self._occupied),
        ]

    def summary(self, **options: Any) -> pd.DataFrame:
        """ArviZ's summary of the parameters, or EM's estimates.

        Parameters
        ----------
        **options
            Those of `az.summary`. A point estimate takes only `var_names` and `round_to`.
        """
        return tabulation.parameter_table(self, options)

    @cached_property
    def criteria(self) -> Criteria:
        """waic, loo, bic, bicm, icl and wicl, computed on demand. Lower is better."""
        return Criteria(self._posterior, self.method != "em")

    def add_log_likelihood(self) -> xr.DataTree:
        """Add the groups that `az.loo`, `az.compare` and `az.psense` need to `idata`, and return it."""
        self._require_draws("The pointwise log-likelihood")
        self._store_log_likelihood()
        if not self._run.edits and (prior := log_prior(self._spec, self._draws)) is not None:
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
        self._require_draws("A posterior predictive check")
        return run_check(self._posterior, replicates, np.random.default_rng(random_seed))

    def plot(self, kind: str = "clusters", **options: Any) -> Any:
        """Draw the fit as a matplotlib figure.

        Parameters
        ----------
        kind : {"clusters", "density", "uncertainty", "check", "similarity"}, default "clusters"
            What to draw.
        **options
            Those of the kind, such as `columns`, `view`, `level` and `max_rows` for "clusters".
        """
        from mixzoo.display import plot_fit

        return plot_fit(self, kind, **options)

    def dashboard(self) -> Any:
        """The verdict, then tabs of plots and diagnostics, as a Jupyter widget."""
        from mixzoo.display import build_dashboard

        return build_dashboard(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the dashboard as one HTML file that works offline.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        from mixzoo.display import write_report

        return write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which holds the data too. `mixzoo.load` opens it in any later release.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is replaced whole, or not at all.
        """
        write_fit(path, self._spec, self.idata, self._run)

    def __repr__(self) -> str:
        return tabulation.summary_text(self)

    def _repr_html_(self) -> str:
        from mixzoo.display import summary_html

        return summary_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """Without what holds compiled kernels."""
        return {name: value for name, value in vars(self).items() if name not in ("_posterior", "criteria")}

    @property
    def _draws(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._spec, self._draws)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.labels + 1, minlength=self.k + 1)[1:]

    @cached_property
    def _expected_sizes(self) -> np.ndarray:
        return (~self._spec.blank @ self.probabilities)[: self.k]

    @property
    def _occupied(self) -> np.ndarray:
        """The components that hold rows. One that lies under another may do so and be no row's likeliest."""
        return np.flatnonzero((self._expected_sizes >= _FEWEST_EXPECTED) | (self._sizes > 0))

    @cached_property
    def _variables(self) -> list[str]:
        """Those that describe the components, then a user's own. Latents and upper priors are left out."""
        family, dims, draws = self._spec.family, self._spec.dims, self._draws.data_vars
        ours = [
            "weights",
            "noise_weight",
            *family.vectors,
            "center",
            "Sigma",
            *(s.name for s in family.scalars),
        ]
        theirs = [str(name) for name, value in draws.items() if name not in dims and "row" not in value.dims]
        return [name for name in ours if name in dims] + theirs

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self._draws, self._variables, self._occupied)

    @property
    def _verdict(self) -> str:
        if self.method == "em":
            return verdict.em_verdict(self._run)
        return verdict.chain_verdict(self._run, self._diagnostics, self._draws.sizes["chain"])

    def _require_draws(self, what: str) -> None:
        if self.method == "em":
            raise needs_draws(what)

    def _store_log_likelihood(self) -> None:
        """The terms of a user's own observed variables stay. Those of the labels are part of the rows'."""
        others = self.idata.children.get("log_likelihood", xr.DataTree()).to_dataset()
        self.idata["log_likelihood"] = others.drop_vars(["x", "labels"], errors="ignore").assign(
            stored_log_likelihood(self._posterior, self._draws).data_vars
        )

    def _classify(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """New rows' memberships, and which of the rows are blank."""
        rows = self._new_rows(x)
        return self._posterior.evaluate(rows, self._posterior.thinned).probabilities, np.isnan(rows).all(
            axis=1
        )

    def _new_rows(self, x: Any) -> np.ndarray:
        table = as_table(x, like=self._spec.table)
        refuse_missing(self._spec.family, table)
        return table.values


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or the command line wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path-like
        The netCDF file. It holds no pickle, so opening it runs no code.

    Returns
    -------
    Fit

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> mixzoo.fit(mixzoo.t_mixture(x, k=2), draws=50, tune=50, random_seed=1).save("fit.nc")
    >>> mixzoo.load("fit.nc").predict([[9, 9]])
    array([1])
    """
    return Fit(*read_fit(path))
