"""Did the prior decide the answer? Refit under alternatives, and compare."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.settings import Settings
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.building import rebuild
from mixzoo.models.lowering import exchangeable_groups
from mixzoo.models.priors.choosing import requested_priors
from mixzoo.models.sketching import start_from
from mixzoo.models.spec import Spec
from mixzoo.models.warning_filters import keeping_filters
from mixzoo.results.assembly import BULKY_GROUP
from mixzoo.results.criteria import needs_draws
from mixzoo.results.lazy_sigma import without_sigma
from mixzoo.results.relabelling import GROUPS, permute_posterior
from mixzoo.results.verdict import blank_cautions, issue_warnings
from mixzoo.studies.shifts import comparable, estimates, shifts

BASELINE = "baseline"
_WHAT_TO_GIVE = (
    'Give the alternatives as a dictionary, such as {"nu": [4, pm.Gamma.dist(2, 0.5)]}, or named sets of priors, '
    'such as scenarios={"heavy": {"nu": 4}}.'
)
_LONGEST_LABEL = 40
_OF_A_FIT = ["ari", "rows_moved", "waic_change", "converged"]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """`fits` maps each label to its `Fit`, the baseline first, and `priors` to what it changed, in full.

    `table` has a row per `prior` and `parameter`, including each component's `mean` and `sd` in the data's units.
    It gives the mean, sd and 90% interval, the `shift` of the mean in baseline standard deviations, and whether
    the parameter is `comparable`: whether it means the same under both priors. Beside each are the `ari` of that
    fit's partition with the baseline's, the `rows_moved` to another cluster, and the `waic_change`.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    priors: dict[str, str] = field(default_factory=dict)

    def plot(self, var_names: str | Iterable[str] | None = None, ax: Any = None) -> Any:
        """The shifts and intervals of the comparable parameters that moved most.

        Parameters
        ----------
        var_names : str or list of str, optional
            What to draw instead: variables, such as "nu" or "mean", or entries, such as "mu[0, length]".
        ax : matplotlib.axes.Axes, optional
            Where to draw, if that is one entry.
        """
        from mixzoo.display.studies import plot_sensitivity

        return plot_sensitivity(self.table, var_names, ax)

    def summary(self) -> pd.DataFrame:
        """A row per alternative: its largest comparable shift, and the change in the labels and in WAIC."""
        table = self.table[self.table["prior"] != BASELINE]
        sizes = table["shift"].abs().where(table["comparable"], -1.0)
        largest = table.loc[sizes.groupby(table["prior"], sort=False).idxmax()].set_index("prior")
        return largest[["parameter", "shift", *_OF_A_FIT]]

    def __repr__(self) -> str:
        table = self.summary().rename_axis(None).to_string(float_format="{:.3g}".format)
        return f"Largest shift under each prior, in sds, of what means the same as in the baseline:\n{table}"


def _describe_change(spec: Spec, variant: Spec, priors: Any) -> str:
    names = requested_priors(priors, spec.family, spec.d)
    return "; ".join(f"{name}: {variant.priors[name]}" for name in names)


def _alternatives(spec: Spec, alternatives: Any) -> Iterator[tuple[str, Spec, str]]:
    """Each one's label, model and description."""
    if not isinstance(alternatives, Mapping):
        raise TypeError(_WHAT_TO_GIVE)
    for name, priors in alternatives.items():
        for place, prior in enumerate(priors if isinstance(priors, list | tuple) else [priors], 1):
            text = _describe_change(spec, variant := rebuild(spec, {name: prior}), {name: prior})
            short = f"{name}: {text.partition(': ')[2].split('(')[0].split()[0]} {place}"
            yield text if len(text) <= _LONGEST_LABEL else short, variant, text


def _scenarios(spec: Spec, scenarios: Any) -> Iterator[tuple[str, Spec, str]]:
    if not isinstance(scenarios, Mapping):
        raise TypeError(_WHAT_TO_GIVE)
    for name, priors in scenarios.items():
        if not isinstance(name, str) or name == BASELINE:
            raise ValueError(f"A scenario's name must be text other than {BASELINE!r}; got {name!r}.")
        if not isinstance(priors, Mapping | str) or not priors:
            raise TypeError(
                f'The scenario {name!r} must be "paper", or a dictionary of the priors that it changes.'
            )
        variant = rebuild(spec, priors)
        yield name, variant, _describe_change(spec, variant, priors)


def _variants(spec: Spec, alternatives: Any, scenarios: Any) -> tuple[dict[str, Spec], dict[str, str]]:
    """By label: the models, and what each changes."""
    variants, texts = {BASELINE: spec}, {}
    singly = _alternatives(spec, {} if alternatives is None else alternatives)
    for label, variant, text in [*singly, *_scenarios(spec, {} if scenarios is None else scenarios)]:
        label = label if label not in variants else f"{label} ({len(variants)})"
        variants[label], texts[label] = variant, text
    if not texts:
        raise TypeError(_WHAT_TO_GIVE)
    return variants, texts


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
    if (order == unchanged).all():
        return fit, unchanged
    groups = np.atleast_1d(fit.idata["posterior"].attrs.get(GROUPS, exchangeable_groups(view_of(fit).spec)))
    if (groups[order] != groups).any():
        return fit, order
    idata = without_sigma(view_of(fit).spec, fit.idata)
    for group in idata.children.keys() & {"posterior", BULKY_GROUP}:
        idata[group] = permute_posterior(idata[group].to_dataset(), order)
    return Fit(view_of(fit).spec, idata, view_of(fit).run), unchanged


def _compare(fit: Fit, order: np.ndarray, baseline: Fit, reference: pd.DataFrame) -> pd.DataFrame:
    """The fit's rows of the table. `order` gives its component for each of the baseline's."""
    view, first = view_of(fit), view_of(baseline)
    table = reference if fit is baseline else estimates(view, order)
    table = table[table.index.isin(reference.index)]
    return table.assign(
        shift=shifts(table, reference.loc[table.index]),
        comparable=comparable(table.index, first, view, order),
        ari=adjusted_rand_index(baseline.labels.ravel(), fit.labels.ravel()),
        rows_moved=np.count_nonzero(np.append(order, -1)[first.labels] != view.labels),
        waic_change=fit.criteria["waic"] - baseline.criteria["waic"],
        converged=fit.converged,
    )


@keeping_filters()
def sensitivity(
    model: Any,
    alternatives: Mapping[str, Any] | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    **fit_options: Any,
) -> Sensitivity:
    """Refit under other priors, starting from the baseline's clusters.

    Parameters
    ----------
    model : pymc.Model
        From a factory, unedited.
    alternatives : dict, optional
        For each parameter, a list of priors or fixed values to try, one at a time.
    scenarios : dict, optional
        By name, a dictionary of priors to change together, or "paper".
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
    >>> study = mixzoo.sensitivity(model, scenarios={"heavy": {"nu": 3}}, draws=50, tune=50, random_seed=1)
    >>> study.summary()["rows_moved"].to_dict()
    {'heavy': 0}
    """
    from mixzoo.models.binding import inspect_model

    edits, settings = inspect_model(model), Settings(**fit_options)
    if edits.description:
        raise ValueError(
            f"An edited model cannot be rebuilt with other priors ({edits.description[0]}). Fit each variant yourself."
        )
    if settings.method == "em":
        raise needs_draws("A sensitivity analysis")
    if edits.spec.k_range:
        raise ValueError(
            "With a range for k, no component is the same under two priors. Fit each variant and compare their "
            "k_probabilities, or fix k."
        )
    (variants, texts), fits, tables = _variants(edits.spec, alternatives, scenarios), dict[str, Fit](), {}
    with progress_bar("Refitting", len(variants), settings.progressbar) as update:
        for label, fit in zip(
            variants, _refits([*variants.values()], replace(settings, progressbar=False)), strict=False
        ):
            fits[label], order = _align(fit, fits.get(BASELINE, fit))
            if label == BASELINE:
                reference = estimates(view_of(fits[label]), order)
            tables[label] = _compare(fits[label], order, fits[BASELINE], reference)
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
    table = pd.concat(tables, names=["prior", "parameter"]).reset_index()
    return Sensitivity(table, fits, {label: texts[label] for label in list(fits)[1:]})
