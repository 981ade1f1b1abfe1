"""Did the prior decide the answer? Refit under alternatives, and compare."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.building import rebuild
from mixzoo.models.lowering import exchangeable_groups
from mixzoo.models.sketching import start_from
from mixzoo.models.spec import Spec
from mixzoo.results.assembly import BULKY_GROUP
from mixzoo.results.criteria import needs_draws
from mixzoo.results.lazy_sigma import without_sigma
from mixzoo.results.relabelling import GROUPS, permute_posterior
from mixzoo.results.verdict import blank_cautions, issue_warnings

BASELINE = "baseline"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """`fits` maps each prior's description to its `Fit`, the baseline first.

    `table` has a row per prior and parameter: the mean, sd and 90% interval, the `shift` of the mean in
    baseline standard deviations, and the `ari` of that fit's partition with the baseline's.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]

    def plot(self) -> Any:
        """The shifts and intervals of the parameters that moved most."""
        from mixzoo.display.studies import plot_sensitivity

        return plot_sensitivity(self.table)

    def __repr__(self) -> str:
        largest = self.table.loc[self.table["shift"].abs().groupby(self.table["prior"], sort=False).idxmax()]
        return "Largest shift under each prior:\n" + largest.iloc[1:].to_string(
            index=False, float_format="{:.3g}".format
        )


def _variants(spec: Spec, alternatives: Any) -> dict[str, Spec]:
    if not isinstance(alternatives, Mapping) or not alternatives:
        raise TypeError('Give the alternatives as a dictionary, such as {"nu": [4, pm.Gamma.dist(2, 0.5)]}.')
    variants = {BASELINE: spec}
    for name, priors in alternatives.items():
        for prior in priors if isinstance(priors, list | tuple) else [priors]:
            variant = rebuild(spec, {name: prior})
            label = f"{name}: {variant.priors[name]}"
            variants[label if label not in variants else f"{label} ({len(variants)})"] = variant
    return variants


def _refits(specs: list[Spec], settings: Settings) -> Iterator[Fit]:
    """The baseline, then the others side by side. They start from its partition, so a change is the prior's doing."""
    from mixzoo.models.edits import close_held
    from mixzoo.models.own_terms import custom_variables, quantities_behind

    yield (baseline := fit_spec(specs[0], settings))
    z = view_of(baseline).probabilities.argmax(axis=1)
    # PyMC may fork, which is not safe beside other threads.
    if any(close_held(spec, ()) and not quantities_behind(spec, custom_variables(spec)) for spec in specs):
        yield from (fit_spec(spec, settings, start_from(z)) for spec in specs[1:])
        return
    workers = max(min(settings.threads, len(specs) - 1), 1)
    shared, pool = replace(settings, cores=settings.threads // workers), ThreadPoolExecutor(workers)
    try:
        yield from pool.map(lambda spec: fit_spec(spec, shared, start_from(z)), specs[1:])
    except KeyboardInterrupt:
        issue_warnings(["The refits were interrupted; the table holds those that had finished."])
    finally:
        pool.shutdown(cancel_futures=True)


def _align(fit: Fit, baseline: Fit) -> tuple[Fit, np.ndarray]:
    """The fit with its components matched to the baseline's by shared rows, and any matching left to do.

    A fit whose own priors tell its components apart keeps its numbering; only its table rows are matched.
    """
    k, unchanged = fit.k, np.arange(fit.k)
    order = linear_sum_assignment(
        view_of(baseline).probabilities[:, :k].T @ view_of(fit).probabilities[:, :k], maximize=True
    )[1]
    groups = np.atleast_1d(fit.idata["posterior"].attrs.get(GROUPS, exchangeable_groups(view_of(fit).spec)))
    if (groups[order] != groups).any():
        return fit, order
    idata = without_sigma(view_of(fit).spec, fit.idata)
    for group in idata.children.keys() & {"posterior", BULKY_GROUP}:
        idata[group] = permute_posterior(idata[group].to_dataset(), order)
    return Fit(view_of(fit).spec, idata, view_of(fit).run), unchanged


def _describe(posterior: xr.Dataset) -> pd.DataFrame:
    import arviz as az

    draws = az.dataset_to_dataframe(posterior)
    draws = draws.loc[:, np.isfinite(draws).all()]
    return pd.DataFrame(
        {
            "mean": draws.mean(),
            "sd": draws.std(),
            "lower": draws.quantile(0.05),
            "upper": draws.quantile(0.95),
        }
    )


def sensitivity(model: Any, alternatives: Mapping[str, Any], **fit_options: Any) -> Sensitivity:
    """Refit with each alternative prior in turn, one parameter at a time, starting from the baseline's clusters.

    Parameters
    ----------
    model : pymc.Model
        From a factory, unedited.
    alternatives : dict
        For each parameter, a list of priors or fixed values to try.
    **fit_options
        Arguments of `mixzoo.fit`.

    Returns
    -------
    Sensitivity
        `table` has each posterior mean's shift from the baseline, and `plot()` draws them.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> model = mixzoo.t_mixture(x, k=2)
    >>> study = mixzoo.sensitivity(model, {"nu": [4, 30]}, draws=50, tune=50, random_seed=1)
    >>> len(study.fits)
    3
    """
    from mixzoo.models.binding import inspect_model

    edits, settings = inspect_model(model), Settings(**fit_options)
    if edits.description:
        raise ValueError(
            f"An edited model cannot be rebuilt with other priors ({edits.description[0]}). Fit each variant yourself."
        )
    if settings.method == "em":
        raise needs_draws("A sensitivity analysis")
    variants, fits, tables = _variants(edits.spec, alternatives), dict[str, Fit](), []
    with progress_bar("Refitting", len(variants), settings.progressbar) as update:
        for label, fit in zip(
            variants, _refits([*variants.values()], replace(settings, progressbar=False)), strict=False
        ):
            baseline = fits.get(BASELINE, fit)
            fits[label], order = _align(fit, baseline)
            table = _describe(
                permute_posterior(fits[label].idata["posterior"].to_dataset()[view_of(fit).variables], order)
            )
            tables.append(
                table.assign(
                    prior=label,
                    ari=adjusted_rand_index(baseline.labels.ravel(), fit.labels.ravel()),
                    converged=fit.converged,
                )
            )
            update(advance=1)
            if view_of(fit).run.interrupted:
                break
    about_data = [*edits.spec.cautions, *blank_cautions(edits.spec.blank, edits.spec.table.index)]
    issue_warnings(about_data)
    issue_warnings(
        f"Under {label}: {text}"
        for label, fit in fits.items()
        for text in fit.warnings
        if text not in about_data
    )
    table = pd.concat(tables).rename_axis("parameter").reset_index()
    reference = tables[0].reindex(table["parameter"]).reset_index(drop=True)
    # A parameter that the baseline fixes has no spread there, so its own is the unit.
    unit = reference["sd"].where(reference["sd"] > 1e-12 * reference["mean"].abs(), table["sd"])
    table["shift"] = ((table["mean"] - reference["mean"]) / unit).where(
        unit > 1e-12 * table["mean"].abs(), 0.0
    )
    columns = ["prior", "parameter", "mean", "sd", "lower", "upper", "shift", "ari", "converged"]
    return Sensitivity(table.loc[reference["mean"].notna(), columns].reset_index(drop=True), fits)
