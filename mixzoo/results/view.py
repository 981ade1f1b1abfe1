"""The view of a fit, in which each component is a group."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.description import meaning
from mixzoo.models.spec import Spec
from mixzoo.results import tabulation, verdict
from mixzoo.results.assembly import BULKY_GROUP
from mixzoo.results.checks import Check, run_check
from mixzoo.results.conflict import conflict_cautions
from mixzoo.results.coordinates import describe_in_place
from mixzoo.results.criteria import CRITERIA, POINT_CRITERIA, Criteria, needs_draws, stored_log_likelihood
from mixzoo.results.grouping import Grouping
from mixzoo.results.latents import latent_table
from mixzoo.results.lazy_sigma import with_sigma
from mixzoo.results.moment_table import MomentDraws, moment_table
from mixzoo.results.piling import Pile, find_piles
from mixzoo.results.posterior import Posterior
from mixzoo.results.relevance import telling_notes
from mixzoo.results.run import Run

_CLEARLY_OCCUPIED = 30  # rows
_SEE_MOMENTS = "moments() gives each one's mean and sd."


class FitView(Grouping):
    """It adds what concerns the parameters: their draws, diagnostics, criteria and checks."""

    def __init__(self, spec: Spec, idata: xr.DataTree, run: Run) -> None:
        self.spec, self.idata, self.run, self.membership = (
            spec,
            with_sigma(spec, idata),
            run,
            np.arange(spec.k),
        )
        describe_in_place(spec, self.idata)

    def __getstate__(self) -> dict[str, Any]:
        """Without what holds compiled kernels."""
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("posterior", "predictive", "criteria")
        }

    @property
    def method(self) -> str:
        return self.run.method

    @property
    def all_draws(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @property
    def draws(self) -> xr.Dataset:
        return self.all_draws

    @property
    def declared(self) -> Spec:
        """That of `idata`. It differs from `spec`, as these next three do from the rest, if k has a range."""
        return self.spec

    @cached_property
    def predictive(self) -> Posterior:
        """For densities and new rows."""
        return self.posterior

    @property
    def with_one_k(self) -> "FitView":
        return self

    @property
    def k_probabilities(self) -> pd.Series | None:
        return None

    @cached_property
    def posterior(self) -> Posterior:
        bulky = self.idata.children.get(BULKY_GROUP)
        return Posterior(self.spec, self.draws, None if bulky is None else bulky.to_dataset())

    @cached_property
    def component_probabilities(self) -> np.ndarray:
        if self.run.labels_drawn:
            z = self.draws["z"].values
            return np.column_stack([(z == j).mean(axis=(0, 1)) for j in range(self.spec.k + self.spec.noise)])
        return self.own_probabilities(self.posterior.thinned)

    def own_probabilities(self, flats: np.ndarray) -> np.ndarray:
        """Of the fitted rows, averaged over these draws."""
        return self.posterior.evaluate_fitted(flats, given=True).probabilities

    @property
    def occupied(self) -> np.ndarray:
        """Weights that the rows alone decide can show it, without the cost of classifying every row."""
        spec, rows = self.spec, (~self.spec.blank).sum()
        learned = not (spec.priors["weights"].given or spec.samples or spec.noise or self.run.edits)
        if learned and self.draws["weights"].values.mean(axis=(0, 1)).min() * rows > _CLEARLY_OCCUPIED:
            return np.arange(spec.k)
        return super().occupied

    @cached_property
    def variables(self) -> list[str]:
        """Those that describe the components, then a user's own. Latents and upper priors are left out."""
        dims, draws, by_row = self.spec.dims, self.draws.data_vars, {"row", *self.spec.latents.values()}
        theirs = [
            str(name)
            for name, value in draws.items()
            if name not in (*dims, "Sigma")
            and by_row.isdisjoint(str(dim).split("::")[-1] for dim in value.dims)
        ]
        return self.spec.identified + theirs

    @cached_property
    def criteria(self) -> Criteria:
        return Criteria(self.posterior, POINT_CRITERIA if self.method == "em" else CRITERIA)

    @property
    def driver(self) -> verdict.Driver:
        """Only a run of `mixzoo.fit` has a seed, and only our own steps have a thin."""
        if self.draws.attrs.get("inference_library") == "mixzoo":
            return "mixzoo"
        ours = set(self.spec.dims) - set(self.run.held)  # thinning repeats no other step
        if "thin" not in self.idata.children.get("sample_stats", ()) or (
            self.run.edits and self.diagnostics.slowest.variable not in ours
        ):
            return "other steps"
        return "MixtureGibbs" if self.run.seed is None else "mixzoo"

    @property
    def title(self) -> str:
        return verdict.title(self.spec)

    @property
    def verdict(self) -> str:
        if self.method == "em":
            return verdict.em_verdict(self.run)
        return verdict.chain_verdict(self.run, self.diagnostics, self.draws.sizes["chain"], self.driver)

    @property
    def input_cautions(self) -> list[str]:
        """About the data and the run, whatever is made of the result."""
        blanks = verdict.blank_cautions(self.spec.blank, self.spec.table.index)
        return [*self.spec.cautions, *blanks, *self.run.cautions]

    @cached_property
    def conflicts(self) -> list[str]:
        """An edited model has terms of its own, which would be taken for the priors' doing."""
        given = any(prior.given for prior in self.spec.priors.values()) and not self.run.edits
        return conflict_cautions(self.posterior, self.draws, self.occupied) if given else []

    @cached_property
    def piles(self) -> list[Pile]:
        return list(find_piles(self.spec, self.draws, self.occupied))

    @property
    def warnings(self) -> list[str]:
        """Under a prior that conflicts with the data, the components' sizes say nothing about k."""
        return [
            *self.input_cautions,
            *self.conflicts,
            *self.batch_cautions,
            *([] if self.converged else [self.verdict]),
            *(
                []
                if self.conflicts
                else verdict.size_cautions(self.sizes, self.expected_sizes, self.occupied)
            ),
            *(pile.text for pile in self.piles if not pile.harmless),
        ]

    @property
    def notes(self) -> list[str]:
        family = self.spec.family
        offsets = [] if family.location else [f"{meaning(self.spec, str(family.drift))} {_SEE_MOMENTS}"]
        return [
            *telling_notes(self),
            *offsets,
            *(pile.text for pile in self.piles if pile.harmless),
            *super().notes,
        ]

    @cached_property
    def latents(self) -> pd.DataFrame:
        return latent_table(self.posterior)

    @cached_property
    def moment_draws(self) -> MomentDraws:
        return MomentDraws.of(self.posterior)

    def moments(self) -> pd.DataFrame:
        return moment_table(self.posterior, self.moment_draws, self.method != "em")

    @property
    def table(self) -> pd.DataFrame:
        return tabulation.component_table(self, self.draws)

    def summary(self, **options: Any) -> pd.DataFrame:
        return tabulation.parameter_table(self.idata, self.method, {"var_names": self.variables} | options)

    def require_draws(self, what: str) -> None:
        if self.method == "em":
            raise needs_draws(what)

    def check(self, replicates: int = 300, random_seed: Any = 0) -> Check:
        self.require_draws("A posterior predictive check")
        return run_check(self.predictive, replicates, np.random.default_rng(random_seed))

    def store_log_likelihood(self) -> None:
        """The terms of a user's own observed variables stay. Those of the labels are part of the rows'."""
        others = self.idata.children.get("log_likelihood", xr.DataTree()).to_dataset()
        self.idata["log_likelihood"] = others.drop_vars(
            ["x", "labels", "categories"], errors="ignore"
        ).assign(stored_log_likelihood(self.predictive, self.all_draws).data_vars)
        describe_in_place(self.declared, self.idata)
