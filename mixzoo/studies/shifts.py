"""How far each estimate moves between two fits, and whether it means the same in both."""

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.on_demand import OnDemand
from mixzoo.models.priors.prior import Prior
from mixzoo.models.spec import Spec
from mixzoo.results.abundance import INTERVAL
from mixzoo.results.relabelling import permute_posterior
from mixzoo.results.view import FitView

az = OnDemand("arviz")

_ONE_SD = [0.1587, 0.8413]  # the quantiles of a normal at that distance from its mean


def _parameter_rows(posterior: xr.Dataset) -> pd.DataFrame:
    draws = az.dataset_to_dataframe(posterior)
    draws = draws.loc[:, np.isfinite(draws).all()]
    lower, upper = (draws.quantile(level) for level in INTERVAL)
    return pd.DataFrame({"mean": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper})


def _moment_rows(fit: FitView, order: np.ndarray) -> pd.DataFrame:
    """As `Fit.moments` has them. Their spread is taken from quantiles, since it may have no sd of its own."""
    draws, levels, tables = fit.moment_draws, [*_ONE_SD, *INTERVAL], []
    moments = {
        "mean": (draws.mean, draws.mean_quantiles(levels)),
        "sd": (draws.sd, draws.sd_quantiles(levels)),
    }
    for moment, (estimate, (below, above, lower, upper)) in moments.items():
        sd = np.where(np.isnan(above), estimate - below, (above - below) / 2)
        figures = {"mean": estimate, "sd": sd, "lower": lower, "upper": upper}
        names = [f"{moment}[{j}, {column}]" for j in range(fit.k) for column in fit.spec.table.columns]
        tables.append(pd.DataFrame({name: values[order].ravel() for name, values in figures.items()}, names))
    return pd.concat(tables).dropna(subset="mean")


def estimates(fit: FitView, order: np.ndarray) -> pd.DataFrame:
    """A row for each entry of the parameters and the moments, with the components in this order."""
    return pd.concat(
        [_parameter_rows(permute_posterior(fit.draws[fit.variables], order)), _moment_rows(fit, order)]
    )


def _are_same(first: Prior, second: Prior) -> bool:
    same_kind = (first.kind, first.text, first.limits) == (second.kind, second.text, second.limits)
    return same_kind and all(
        np.array_equal(first[name], second.arguments.get(name, ())) for name in first.arguments
    )


def _changed_meanings(first: Spec, second: Spec) -> set[str]:
    """The variables whose values cannot be compared between two sets of priors."""
    family, changed = first.family, set()
    spreads = {*first.parts.covariance.identified, *second.parts.covariance.identified}
    for scalar in family.scalars:
        priors = first.priors[scalar.name], second.priors[scalar.name]
        swapped, fixed = not _are_same(*priors), any(prior.is_fixed for prior in priors)
        # Then it is chosen and not estimated; or the likelihood cannot see it, which is why the default fixes it.
        if swapped and (fixed or scalar.prior.is_fixed):
            changed.add(scalar.name)
        if scalar is family.shape:
            changed |= {*spreads, *(family.vectors if family.drift else ())} if swapped else set()
        elif swapped or not fixed:  # the warped scale moves with it
            changed |= {*spreads, *family.vectors}
    return changed


def comparable(names: pd.Index, baseline: FitView, fit: FitView, order: np.ndarray) -> np.ndarray:
    """Whether each of the `estimates` means the same in both fits. An empty component's only repeat the priors."""
    if fit is baseline:
        return np.ones(len(names), bool)
    variables, _, places = pd.Series(names).str.partition("[").to_numpy().T
    dims = fit.spec.dims | dict.fromkeys(("mean", "sd"), ("component",))
    by_component = [name for name, own in dims.items() if own[:1] == ("component",) and name != "weights"]
    filled = np.intersect1d(baseline.occupied, np.flatnonzero(np.isin(order, fit.occupied))).astype(str)
    empty = (
        np.isin(variables, by_component) & ~pd.Series(places).str.extract(r"(\d*)")[0].isin(filled).to_numpy()
    )
    return ~np.isin(variables, list(_changed_meanings(baseline.spec, fit.spec))) & ~empty


def shifts(table: pd.DataFrame, reference: pd.DataFrame) -> pd.Series:
    """Of the means, in the reference's sds. What that fixes has no spread there, so its own is the unit."""
    unit = reference["sd"].where(reference["sd"] > 1e-12 * reference["mean"].abs(), table["sd"])
    return ((table["mean"] - reference["mean"]) / unit).where(unit > 1e-12 * table["mean"].abs(), 0.0)
