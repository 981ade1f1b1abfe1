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
from mixzoo.results.criteria import Criteria, log_likelihood, needs_draws
from mixzoo.results.diagnostics import Diagnostics, diagnose
from mixzoo.results.log_prior import log_prior
from mixzoo.results.posterior import Posterior
from mixzoo.results.regions import find_outliers
from mixzoo.results.run import Run
from mixzoo.results.storage import read_fit, write_fit

_DRAWS_TO_SAMPLE = 200


class Fit:
    """A fitted mixture, from `mixzoo.fit`, `Fit.from_idata` or `mixzoo.load`. `idata` is its ArviZ data."""

    def __init__(self, spec: Spec, idata: xr.DataTree, run: Run) -> None:
        self.idata, self._spec, self._run = idata, spec, run

    @classmethod
    def from_idata(cls, model: Any, idata: xr.DataTree) -> "Fit":
        """Relabel and diagnose the result of `pm.sample()` on a mixzoo model. `idata` is left as it was."""
        edits = inspect_model(model)
        fit = cls(edits.spec, *from_pymc(model, edits, idata))
        verdict.issue_warnings(fit.warnings)
        return fit

    @property
    def k(self) -> int:
        return self._spec.k

    @property
    def family(self) -> str:
        return self._spec.family_name

    @property
    def method(self) -> str:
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
        """Each row's likeliest component; noise is -1."""
        return tabulation.likeliest(self.probabilities, self.k)

    @property
    def uncertainty(self) -> np.ndarray:
        """1 less the probability of each row's label."""
        return self.assignments["uncertainty"].to_numpy(copy=True)

    @property
    def assignments(self) -> pd.DataFrame:
        """Labels, uncertainty and probabilities, on the data's index."""
        return tabulation.assignment_table(self, self.probabilities, self._spec.table.index)

    def predict_proba(self, x: Any) -> np.ndarray:
        """Memberships of new rows, whose columns are matched by name. Missing cells are integrated out."""
        return self._posterior.evaluate(self._new_rows(x), self._posterior.thinned).probabilities

    def predict(self, x: Any) -> np.ndarray:
        """Labels of new rows; noise is -1."""
        return tabulation.likeliest(self.predict_proba(x), self.k)

    def score_samples(self, x: Any) -> np.ndarray:
        """The log posterior predictive density of new rows."""
        return self._posterior.evaluate(self._new_rows(x), self._posterior.thinned, boxed=True).log_mean

    def sample(self, n: int, random_seed: Any = None) -> pd.DataFrame:
        """`n` new rows from the posterior predictive distribution."""
        n, rng, posterior = check_count("n", n, 1), np.random.default_rng(random_seed), self._posterior
        require_memory(32 * n * (self._spec.d + 1), f"A sample of {n:,} rows", "Draw it in parts.")
        flats = rng.choice(posterior.thinned, min(n, len(posterior.thinned), _DRAWS_TO_SAMPLE), replace=False)
        counts = np.diff(np.arange(len(flats) + 1) * n // len(flats))
        parts = [
            posterior.simulate_mixture(flat, rng, size)[0] for flat, size in zip(flats, counts, strict=True)
        ]
        return pd.DataFrame(rng.permutation(np.vstack(parts)), columns=self._spec.table.columns)

    def outliers(self, level: float = 0.9) -> np.ndarray:
        """Whether each row is noise, or lies outside the region that holds `level` of its component."""
        return find_outliers(self._posterior, self.labels, level)

    @property
    def converged(self) -> bool:
        """R-hat at most 1.02 and bulk ESS at least 100, for the occupied components; or EM's stopping rule."""
        return self._run.settled and (self.method == "em" or self._diagnostics.passed)

    @property
    def warnings(self) -> list[str]:
        """All that needs a look, about the data, the run and the result."""
        return [
            *self._spec.cautions,
            *self._run.cautions,
            *([] if self.converged else [self._verdict]),
            *verdict.size_cautions(self._spec, self._sizes),
        ]

    def summary(self, **options: Any) -> pd.DataFrame:
        """ArviZ's summary of the parameters, which takes `az.summary`'s options; or EM's estimates."""
        return tabulation.parameter_table(self, options)

    @cached_property
    def criteria(self) -> Criteria:
        """waic, loo, bic, bicm, icl and wicl, computed on demand. Lower is better."""
        return Criteria(self._posterior, self.method != "em")

    def add_log_likelihood(self) -> xr.DataTree:
        """Add the groups that `az.loo`, `az.compare` and `az.psense` need to `idata`, and return it."""
        self._require_draws("The pointwise log-likelihood")
        posterior = self._posterior
        require_memory(
            12 * self._spec.n * posterior.chains * posterior.draws,
            "The log-likelihood of every row under every draw",
            "Use fit.criteria, which does not store it.",
        )
        samples = {dim: self._draws[dim] for dim in ("chain", "draw")}
        self.idata["log_likelihood"] = log_likelihood(posterior, posterior.flat()).assign_coords(samples)
        if not self._run.edits and (prior := log_prior(self._spec, self._draws)) is not None:
            self.idata["log_prior"] = prior
        return self.idata

    def check(self, replicates: int = 300, random_seed: Any = 0) -> Check:
        """Posterior predictive p-values, and the K-S check on the ECDF of the rows' log-densities."""
        self._require_draws("A posterior predictive check")
        return run_check(self._posterior, replicates, np.random.default_rng(random_seed))

    def plot(self, kind: str = "clusters", **options: Any) -> Any:
        """A matplotlib figure: "clusters", "density", "uncertainty", "check" or "similarity"."""
        from mixzoo.display import plot_fit

        return plot_fit(self, kind, **options)

    def dashboard(self) -> Any:
        """The verdict, then tabs of plots and diagnostics, as a Jupyter widget."""
        from mixzoo.display import build_dashboard

        return build_dashboard(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the dashboard as one HTML file that works offline."""
        from mixzoo.display import write_report

        return write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which holds the data too. `mixzoo.load` opens it in any later release."""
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
        return diagnose(self._draws, self._variables, np.flatnonzero(self._sizes))

    @property
    def _verdict(self) -> str:
        if self.method == "em":
            return verdict.em_verdict(self._run)
        return verdict.chain_verdict(self._run, self._diagnostics, self._draws.sizes["chain"])

    def _require_draws(self, what: str) -> None:
        if self.method == "em":
            raise needs_draws(what)

    def _new_rows(self, x: Any) -> np.ndarray:
        table = as_table(x, like=self._spec.table)
        refuse_missing(self._spec.family, table)
        return table.values


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or the command line wrote."""
    return Fit(*read_fit(path))
