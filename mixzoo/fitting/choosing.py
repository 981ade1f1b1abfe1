"""The mixture under `mixzoo.cluster`: its family, its number of components, and where its chains start.

A small table grows one, and a large one prunes one. Wide data does either on its principal components.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixzoo.clusters.components import normal_stand_ins, rule_for
from mixzoo.clusters.consensus import count_clusters, partition
from mixzoo.clusters.tree import Rule
from mixzoo.custom_samplers.pilots import Pilot
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.births import add_small_groups
from mixzoo.custom_samplers.search.growth import Growth
from mixzoo.custom_samplers.search.modes import Modes, Search, find_modes
from mixzoo.custom_samplers.search.pruning import most_components, prune_from_many
from mixzoo.custom_samplers.search.resizing import is_resizable
from mixzoo.fitting.precompiling import compile_ahead
from mixzoo.fitting.progress import Update
from mixzoo.fitting.settings import Settings
from mixzoo.models.blurring import blurred, deviations_within, sharp_values
from mixzoo.models.building import build_spec
from mixzoo.models.conversion import to_values
from mixzoo.models.counts import CLUSTERING, refuse_fractions
from mixzoo.models.families import find_family, rivals_of_t
from mixzoo.models.lowering import compiled_stand_in, lower, lower_without_rows, with_rows
from mixzoo.models.parts.factors import FEW_ROWS, STEADY_FAMILY, STEADY_PRIORS
from mixzoo.models.parts.selection import can_select
from mixzoo.models.principal import WIDE, noise_columns
from mixzoo.models.priors.prior import Prior
from mixzoo.models.scaling import tame_deviations, without_extremes
from mixzoo.models.sketching import (
    Sketched,
    has_noise_columns,
    pooled_prior,
    sketch_of,
    solve_sketch,
    start_from,
)
from mixzoo.models.spec import Spec
from mixzoo.models.table import Table
from mixzoo.models.ties import originals
from mixzoo.results.assembly import from_values
from mixzoo.results.moments import Moments
from mixzoo.results.run import Run
from mixzoo.results.view import FitView

DEFAULT_FAMILY = "t"
_SMALL_TABLE = 1000  # rows
_FIRST_ROWS, _MOST_ROWS = 3000, 10_000  # that are searched at first, and if that finds many components
_MANY = 8  # components, of which some may be spent on detail
_PLANE = 2  # columns, which hold no thin sheet
_DEEP_SEAM = 0.6  # the valley that parts clusters which are chains of components
_DEEP_BLURRED = 0.2  # and blurred ones: equal normals 3.1 standard deviations apart leave that much
_CLEAR = 0.4  # their valley before the blur, which few seams reach
_PLAIN = 0.85  # clusters for each component, from which none are spent on detail
_CLEARLY = 20.0  # in WAIC, by which another family must beat t: four times the noise of two short runs
_SPARE, _SPARSE = 2, 0.25  # components, and their weights' concentration: less is too sure of few groups
_SPARE_COLUMNS = 8  # in more, a spare that has caught a few far rows never lets them go
_MOSTLY_CENSORED, _DRAWS_SEEN = 0.75, 10
_ONE_PRIOR = (
    "cluster chooses the number of components, so each prior must be one for all components, and the weights "
    "cannot be fixed. For priors by component, use mixzoo.fit(model).merge()."
)


class Choice(NamedTuple):
    spec: Spec
    search: Search
    deep: float = Rule.deep


@dataclass(frozen=True)
class _Model:
    """A mixture of one table, with any number of components."""

    table: Table
    options: Mapping[str, Any]
    family: str
    cores: int
    within: np.ndarray | None = None  # if the values are blurred, the standard deviations that set how far

    def spec(self, k: int) -> Spec:
        spec = build_spec(self.table, k, self.family, self.options)
        spec = replace(spec, observed=without_extremes(spec.observed))
        return spec if self.within is None else blurred(spec, self.within)

    def _count_classes(self) -> int:
        labels = self.options.get("labels", ())
        try:
            return int(
                pd.Series(list(np.ravel(labels) if self.table.image else labels), dtype=object).nunique()
            )
        except TypeError:  # there are none, or building the model will say what is wrong
            return 0

    @cached_property
    def smallest(self) -> Spec:
        """With two components, or one for each class. It checks that their number is free to change."""
        try:
            spec = self.spec(min(max(self._count_classes(), 2), len(self.table.values)))
        except ValueError as error:
            if self.options.get("priors") and "shape" in str(error):
                raise ValueError(f"{error} {_ONE_PRIOR}") from None
            raise
        refuse_fractions(spec.counts, CLUSTERING)
        if not is_resizable(lower_without_rows(compiled_stand_in(spec))):
            raise ValueError(_ONE_PRIOR)
        return spec

    def problem(self) -> Problem:
        """The search runs on points, whose densities are cheap."""
        problem = lower(compiled_stand_in(self.smallest.with_points()))
        compile_ahead(problem, self.cores)
        return problem


@dataclass(frozen=True)
class _Solution:
    model: _Model
    rows: np.ndarray  # that the pilot ran on
    pilot: Pilot
    cost: float = 0.0  # WAIC in the data's own units, so that families compare, and the components' charges
    seamed: bool = False  # whether its clusters are chains of components, with a seam at each link

    @property
    def k(self) -> int:
        return self.pilot.evaluation.probabilities.shape[1] - bool(self.model.options.get("noise"))

    @cached_property
    def components(self) -> Moments:
        """Their means over the pilot's last few draws."""
        spec = compiled_stand_in(self.model.spec(self.k))
        values = to_values(spec, lower_without_rows(spec).design, self.pilot.draws[None, -_DRAWS_SEEN:])
        draws = normal_stand_ins(FitView(spec, *from_values(spec, values, Run("mcmc"))))
        return Moments(*(part.mean(axis=0) for part in draws))

    def count_clusters(self, deep: float = Rule.deep) -> int:
        rule = replace(rule_for(replace(self.model.smallest, k=self.k), self.rows.size), deep=deep)
        return int(count_clusters(partition(self.components, rule, len(self.model.smallest.classes or ()))))

    @property
    def deep(self) -> float:
        return _DEEP_BLURRED if self.model.within is not None else _DEEP_SEAM if self.seamed else Rule.deep

    def spec(self, k: int) -> Spec:
        """With its intervals, unless they leave some component's centre so open that it would never settle."""
        spec, chances = self.model.spec(k), self.pilot.evaluation.probabilities
        if spec.intervals is None:
            return spec
        censored = chances.T @ spec.intervals.open[self.rows] / (chances.sum(axis=0)[:, None] + 1)
        return spec.with_points() if censored.max() > _MOSTLY_CENSORED else spec


def _grow(model: _Model, rows: np.ndarray, rng: np.random.Generator, most: float = np.inf) -> _Solution:
    spec = model.smallest
    growth = Growth(model.problem().subset(rows), rng)
    growth.explore(most)
    cost = growth.cost(growth.leader()) - 2 * spec.frame.log_jacobian(spec.observed[rows]).sum()
    return _Solution(model, rows, growth.best[growth.leader()], cost)


def _best_family(found: _Solution, rng: np.random.Generator) -> _Solution:
    """Few rows show a valley faintly, so shapes compete: another family may need no more components than clusters."""
    solutions, clusters = [replace(found, cost=found.cost - _CLEARLY)], found.count_clusters()
    for family in rivals_of_t(found.model.table.values) if found.count_clusters(_DEEP_SEAM) < found.k else ():
        with suppress(ValueError):  # it does not suit these values or options
            solutions.append(_grow(replace(found.model, family=family), found.rows, rng, clusters))
    return min(solutions, key=lambda solution: solution.cost)


def _prune(model: _Model, rows: np.ndarray, rng: np.random.Generator, within: np.ndarray | None) -> _Solution:
    spec = model.smallest
    shares = None if within is None else within / tame_deviations(spec.observed[rows])
    pilot = prune_from_many(model.problem().subset(rows), rng, shares, coarse=bool(spec.blur))
    return _Solution(model, rows, pilot)


def _with_small_groups(found: _Solution, rng: np.random.Generator) -> _Solution:
    spec = found.model.smallest
    whole = found.model.problem()
    sharp = with_rows(spec, whole, sharp_values(spec)) if spec.blur else None
    enriched = add_small_groups(whole, found.rows, found.pilot, rng, sharp)
    return replace(found, rows=enriched.rows, pilot=enriched.pilot) if enriched else found


def _sample_of(spec: Spec, rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """In which every labelled class appears."""
    examples = [rows[spec.known[rows] == j][:20] for j in range(len(spec.classes or ()))]
    return np.unique(np.concatenate([rng.permutation(rows)[:size], *examples]))


def _read_crowd(found: _Solution, grown: bool) -> tuple[bool, bool]:
    """Whether many components only line one group, or a few arcs in a plane; and whether they may follow detail.

    Blurring would close the gap between two arcs, and between close groups that have a component each.
    """
    if found.k < _MANY:
        return False, False
    clear, d = found.count_clusters(_CLEAR), found.model.smallest.d
    if d <= _PLANE:
        return 2 * clear <= found.k, False
    had_room = grown or 2 * found.k <= most_components(found.rows.size, d)
    detailed = not (had_room and found.count_clusters() >= _PLAIN * found.k)
    return detailed and clear == 1, detailed


def _solve(model: _Model, may_vary: bool, rng: np.random.Generator, update: Update) -> _Solution:
    """The copies of a row say how common it is, and nothing of the shape around it, so the search leaves them out."""
    spec = model.smallest
    if not spec.is_plain:  # pruning, blurring and the search for small groups judge by the values alone
        update(description="Growing the mixture")
        found = _grow(model, _sample_of(spec, np.arange(spec.n), _FIRST_ROWS, rng), rng)
        rivals = may_vary and spec.d and spec.n <= _SMALL_TABLE and found.k < _MANY
        return _best_family(found, rng) if rivals else found
    distinct = originals(spec.table.values)
    rows = np.arange(spec.n) if distinct is None else distinct
    small = rows.size <= _SMALL_TABLE

    def find(model: _Model, size: int, within: np.ndarray | None = None) -> _Solution:
        sample = _sample_of(spec, rows, size, rng)
        return _grow(model, sample, rng) if small else _prune(model, sample, rng, within)

    update(description="Growing the mixture" if small else "Pruning a mixture of many components")
    found = find(model, _FIRST_ROWS)
    seamed, detailed = _read_crowd(found, small) if distinct is None else (False, True)
    blur = detailed and not seamed
    if blur or (found.k >= _MANY and found.rows.size < rows.size):
        weights, _, covariances = found.components
        within = deviations_within(spec.observed[found.rows], weights, np.einsum("kii->ki", covariances), rng)
        found = find(replace(model, within=within) if blur else model, _MOST_ROWS, within)
    elif small and may_vary and found.k < _MANY:
        update(description="Trying other families")
        found = _best_family(found, rng)
    found = replace(found, seamed=seamed)
    if small or distinct is not None:
        return found
    update(description="Looking for small groups in all rows")
    return _with_small_groups(found, rng)


def _with_spares(found: _Solution) -> tuple[Spec, Search]:
    """So that the posterior can doubt the number of components too."""
    spec = found.spec(min(found.k + _SPARE, found.rows.size))
    z = found.pilot.evaluation.probabilities.argmax(axis=1)
    sparse = Prior("Dirichlet", {"a": np.full(spec.k, _SPARSE)})
    return spec.with_priors({"weights": sparse}), start_from(np.where(z == found.k, spec.k, z))


def _choose_narrow(
    model: _Model, k: int | None, may_vary: bool, spares: bool, settings: Settings, update: Update
) -> Choice:
    spec = model.smallest
    found = _solve(model, may_vary, np.random.default_rng([settings.random_seed, 1]), update)
    deep = found.deep
    if k is None:
        small = found.rows.size == spec.n <= _SMALL_TABLE and spec.d <= _SPARE_COLUMNS
        if spares and small and not spec.priors["weights"].given:
            return Choice(*_with_spares(found), deep)
    elif found.k < k:
        return Choice(found.spec(k), find_modes)
    rows, pilot = found.rows, replace(found.pilot, settled=False)
    return Choice(found.spec(found.k), lambda problem, *_: Modes(problem.subset(rows), [pilot]), deep)


def _choose_on_sketch(
    model: _Model, k: int | None, settings: Settings, update: Update
) -> tuple[Choice, Sketched]:
    scores, own = sketch_of(model.smallest)
    sketch = _choose_narrow(
        _Model(scores, own, DEFAULT_FAMILY, model.cores), k, False, False, settings, update
    )
    rng = np.random.default_rng([settings.random_seed, 2])
    solved = solve_sketch(sketch.spec, sketch.search, rng, settings.starts, map)
    return Choice(model.spec(sketch.spec.k), start_from(solved.z), sketch.deep), solved


def _choose_selected(model: _Model, k: int | None, settings: Settings, update: Update) -> Choice | None:
    """If the user asks for it, or leaves the model open and some columns are noise."""
    options, notes = model.options, list[str]()
    if "select_columns" not in options:
        is_open = "covariance" not in options and not options.get("priors")
        suits = is_open and len(model.table.columns) <= WIDE and can_select(find_family(model.family))
        if not (suits and model.smallest.is_plain and has_noise_columns(model.smallest)):
            return None
        model = replace(model, options={**options, "select_columns": True})
        notes.append("Some columns look like noise, so select_columns=True was chosen; see `relevance`.")
    elif not (model.smallest.request["select_columns"] and has_noise_columns(model.smallest)):
        return None
    (spec, search, _), solved = _choose_on_sketch(model, k, settings, update)
    if not spec.priors["Sigma"].given and spec.d <= WIDE:  # above that, the sketch is not of the columns
        spec = spec.with_priors({"Sigma": pooled_prior(solved, noise_columns(spec.observed))})
    return Choice(replace(spec, notes=(*spec.notes, *notes)), search)


def _choose_wide(
    model: _Model, k: int | None, may_vary: bool, settings: Settings, update: Update
) -> Choice | None:
    """The components are those of the leading principal components. None if the user asks for whole matrices."""
    (n, d), options = model.table.values.shape, model.options
    chosen = "covariance" not in options and not options.get("select_columns")
    chosen = chosen and "Sigma" not in (options.get("priors") or {})
    if chosen := chosen and find_family(model.family).has_marginals:
        model = replace(model, options={**options, "covariance": "factor"})
    if n < max(d, FEW_ROWS) and may_vary and model.options.get("covariance") == "factor":
        model = replace(model, family=STEADY_FAMILY, options={**model.options, "priors": STEADY_PRIORS})
    if not model.smallest.wide:
        return None
    (spec, search, _), solved = _choose_on_sketch(model, k, settings, update)
    searched = solved.values["mu"].shape[-1]
    notes = [f"The search and the valleys use the first {searched} principal components."]
    if chosen:
        notes.insert(
            0, f'With {d:,} columns, covariance="factor" was chosen, with up to {spec.factors} factors.'
        )
    return Choice(replace(spec, notes=(*spec.notes, *notes)), search)


def choose_mixture(
    table: Table,
    k: int | None,
    family: str | None,
    options: Mapping[str, Any],
    settings: Settings,
    update: Update,
) -> Choice:
    """A mixture with at least k components, if k is given."""
    model = _Model(table, options, family or DEFAULT_FAMILY, settings.threads)
    # A prior or a shared parameter is meant for one family.
    may_vary = family is None and not options.get("priors") and options.get("shared") is None
    wide = _choose_wide(model, k, may_vary, settings, update) if len(table.columns) > WIDE else None
    chosen = wide or _choose_selected(model, k, settings, update)
    return chosen or _choose_narrow(model, k, may_vary, settings.method != "em", settings, update)
