"""The view of a fit with a range for k. Its groups are those of the draws with the likeliest number occupied."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.parts.count import CountedWeightsPart
from mixzoo.models.spec import Spec
from mixzoo.results import tabulation, verdict
from mixzoo.results.assembly import SAMPLE_DIMS
from mixzoo.results.criteria import Criteria
from mixzoo.results.diagnostics import Diagnostics, diagnose
from mixzoo.results.posterior import Posterior
from mixzoo.results.run import Run
from mixzoo.results.view import FitView

_WORTH_NAMING, _LARGEST = 0.02, "the largest weight"


def _shares_of(values: np.ndarray, among: Any, name: str) -> pd.Series:
    among = pd.Index(among, name=name)
    return pd.Series([np.mean(values == value) for value in among], among, name="probability")


def _given_occupied(spec: Spec, draws: xr.Dataset, count: int) -> xr.Dataset:
    """Those draws' occupied components. Chains have unequal numbers of them, so they are joined and cut afresh."""
    chain, draw = np.nonzero(np.maximum(draws["occupied"].values, 1) == count)
    chains = min(draws.sizes["chain"], chain.size)
    chain, draw = (places[: places.size // chains * chains].reshape(chains, -1) for places in (chain, draw))
    order = np.argsort(draws["sizes"].values[chain, draw] == 0, kind="stable")
    taken = {}
    for name, variable in draws.drop_vars(["k", "occupied", "sizes", "full_weights"]).data_vars.items():
        along = variable.dims[2:3] == ("component",)
        places = (chain[..., None], draw[..., None], order[..., :count]) if along else (chain, draw)
        if "component" not in variable.dims[3:]:
            taken[name] = variable.dims, variable.values[places], variable.attrs
    found = xr.Dataset(taken, draws.drop_dims([*SAMPLE_DIMS, "component"]).coords, draws.attrs)
    found = found.assign_coords(chain=range(chains), draw=range(chain.shape[1]), component=range(count))
    if "z" in found:  # noise is numbered last
        numbers = np.insert(np.argsort(order), order.shape[-1], count, axis=-1)
        found["z"] = found["z"].copy(data=np.take_along_axis(numbers, found["z"].values, axis=-1))
    shares = found["weights"] / found["weights"].sum("component")
    if not spec.noise:
        return found.assign(weights=shares)
    return found.assign(weights=shares * (1 - found["noise_weight"]), relative_weights=shares)


class CountedView(FitView):
    """`idata`, the verdict, the criteria and the densities are of all draws."""

    def __init__(self, spec: Spec, idata: xr.DataTree, run: Run) -> None:
        super().__init__(spec, idata, run)
        count = max(int(np.bincount(self.all_draws["occupied"].values.astype(int).ravel()).argmax()), 1)
        self._declared, self.spec = spec, cast(CountedWeightsPart, spec.parts.weights).with_count(count)
        self.membership, self._draws = np.arange(count), _given_occupied(spec, self.all_draws, count)

    @property
    def declared(self) -> Spec:
        return self._declared

    @property
    def draws(self) -> xr.Dataset:
        return self._draws

    @cached_property
    def predictive(self) -> Posterior:
        return Posterior(self.declared, self.all_draws)

    @cached_property
    def criteria(self) -> Criteria:
        return Criteria(self.predictive, ("waic", "loo"))

    @property
    def with_one_k(self) -> FitView:
        groups = {"posterior": self.draws, "observed_data": self.idata["observed_data"].to_dataset()}
        return FitView(self.spec, xr.DataTree.from_dict(groups), self.run)

    @property
    def k_probabilities(self) -> pd.Series:
        return _shares_of(self.all_draws["k"].values, self.declared.k_range, "k")

    @property
    def occupied_probabilities(self) -> pd.Series:
        return _shares_of(self.all_draws["occupied"].values, range(1, self.declared.k + 1), "occupied")

    @property
    def occupied(self) -> np.ndarray:
        return self.membership

    def diagnose_from(self, first_draw: int) -> Diagnostics:
        """Of what means the same in every draw, as no one component does."""
        draws = self.all_draws.assign({_LARGEST: self.all_draws["weights"].max("component")})
        draws = draws.isel(draw=slice(first_draw, None))
        theirs = [
            name
            for name in self.variables
            if name not in self.spec.dims and "component" not in draws[name].dims
        ]
        return diagnose(draws, [*self.declared.parts.weights.identified, _LARGEST, *theirs], self.membership)

    @property
    def title(self) -> str:
        first, *_, last = self.declared.k_range
        return verdict.title(self.spec).replace(
            f"k = {self.k}", f"k from {first} to {last}, most likely {self.k}", 1
        )

    @property
    def notes(self) -> list[str]:
        def listed(shares: pd.Series) -> str:
            return ", ".join(
                f"{value} ({share:.2f})" for value, share in shares[shares >= _WORTH_NAMING].items()
            )

        return [
            f"Occupied components, with their probabilities: {listed(self.occupied_probabilities)}. Labels and "
            f"summaries are of the draws with {self.k}. Counting empty ones, k is {listed(self.k_probabilities)}. "
            "Both depend on the family: a group of another shape takes several components.",
            *super().notes,
        ]

    @property
    def warnings(self) -> list[str]:
        last, top = self.declared.k, self.occupied_probabilities.iloc[-1]
        edge = f"All {last} components are occupied in {top:.0%} of the draws, so the range for k may be too short."
        return [*super().warnings, *[edge] * bool(top > 0.1)]

    def summary(self, **options: Any) -> pd.DataFrame:
        """Of k and `occupied` over all draws, and of the rest over those with the likeliest `occupied`."""
        asked = options.pop("var_names", None) or ["k", "occupied", *self.variables]
        asked = [asked] if isinstance(asked, str) else asked
        counts = [name for name in asked if name in ("k", "occupied")]
        sources = (
            (self.idata, counts),
            (self.with_one_k.idata, [name for name in asked if name not in counts]),
        )
        tables = [
            tabulation.parameter_table(idata, self.method, options | {"var_names": names})
            for idata, names in sources
            if names
        ]
        return tables[0] if len(tables) == 1 else pd.concat(tables)


def fit_view(spec: Spec, idata: xr.DataTree, run: Run) -> FitView:
    return (CountedView if spec.k_range else FitView)(spec, idata, run)
