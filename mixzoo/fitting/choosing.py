"""The mixture under `mixzoo.cluster`: its family, its number of components, and where its chains start."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixzoo.clusters.landscape import Landscape
from mixzoo.clusters.tree import grow_tree
from mixzoo.custom_samplers.pilots import Mapper, pilot_rows
from mixzoo.custom_samplers.problem import Problem, unflatten
from mixzoo.custom_samplers.search.births import add_small_groups
from mixzoo.custom_samplers.search.growth import Growth
from mixzoo.custom_samplers.search.modes import Modes, Search, find_modes
from mixzoo.custom_samplers.search.resizing import is_resizable, resize
from mixzoo.fitting.progress import Update
from mixzoo.fitting.settings import Settings
from mixzoo.models.blurring import blurred, sharp_values
from mixzoo.models.building import build_spec
from mixzoo.models.counts import CLUSTERING, refuse_fractions
from mixzoo.models.families import find_family, gatherer_of_t, rivals_of_t
from mixzoo.models.lowering import compiled_stand_in, lower, lower_without_rows, with_rows
from mixzoo.models.parts.factors import FEW_ROWS, STEADY_FAMILY, STEADY_PRIORS
from mixzoo.models.principal import WIDE
from mixzoo.models.sketching import partition_of, sketch_of, start_from
from mixzoo.models.spec import Spec
from mixzoo.models.table import Table

DEFAULT_FAMILY = "t"
_FEW, _MANY, _MOST = 4, 8, 150  # components
_COARSE, _RIVALS_HANDICAP = 2.0, 2.0  # in charges for a component
# Valleys are faint in a small table, so the shape of the components must do more: rival families compete, and a
# component that none of them explains away is a cluster if it is twice as wide as its neighbour.
_SMALL_TABLE, _CONTRAST = 1000, 2.0
_FEW_SPARE = 1.5  # components for each cluster asked for
_LEAST_COLUMNS_BLURRED = 3  # in a plane the components of a curved group merge as they are
_MOSTLY_CENSORED = 0.75
_ONE_PRIOR = (
    "cluster chooses the number of components, so each prior must be one for all components, and the weights "
    "cannot be fixed. For priors by component, use mixzoo.fit(model).merge()."
)


class Choice(NamedTuple):
    spec: Spec
    search: Search
    contrast: float  # for `Tree.natural_k`


@dataclass
class _Path:
    """Solutions of each size for one family, on a sample of the rows."""

    build: Callable[[int], Spec]
    spec: Spec
    whole: Problem
    rows: np.ndarray
    growth: Growth

    def cost(self, k: int) -> float:
        """In the data's own units, so that families compare."""
        return self.growth.cost(k) - 2 * self.spec.frame.log_jacobian(self.spec.observed[self.rows]).sum()

    def chosen(self, k: int) -> Spec:
        """With its intervals, unless they leave some component's centre so open that it would never settle."""
        spec, intervals = self.build(k), self.spec.intervals
        if intervals is None:
            return spec
        chances = self.growth.best[self.growth.leader()].evaluation.probabilities
        censored = chances.T @ intervals.open[self.rows] / (chances.sum(axis=0)[:, None] + 1)
        return spec.with_points() if censored.max() > _MOSTLY_CENSORED else spec

    def natural_k(self, k: int, contrast: float) -> int:
        """The clusters that the solution with k components would give."""
        pilot = self.growth.best[k]
        warp = unflatten(resize(self.whole, k).design, pilot.draws)["warp"].mean()
        landscape = Landscape(self.build(k), pilot.evaluation.probabilities, warp, self.rows)
        return grow_tree(landscape, len(self.spec.classes or ())).natural_k(contrast)


def _count_classes(labels: Any) -> int:
    try:
        return int(pd.Series(list(labels), dtype=object).nunique())
    except TypeError:  # there are none, or building the model will say what is wrong
        return 0


class _Chooser:
    def __init__(self, table: Table, options: Mapping[str, Any], settings: Settings, update: Update) -> None:
        self.table, self.options, self.settings, self.update = table, options, settings, update
        self.rng = np.random.default_rng([settings.random_seed, 1])
        self.seed_k = min(max(_count_classes(options.get("labels")), 2), len(table.values))

    def path(
        self,
        family: str,
        blur: bool = False,
        rows: np.ndarray | None = None,
        rng: np.random.Generator | None = None,
    ) -> _Path:
        def build(k: int) -> Spec:
            spec = build_spec(self.table, k, family, self.options)
            return blurred(spec) if blur else spec

        try:
            spec = build(self.seed_k)
        except ValueError as error:
            if self.options.get("priors") and "shape" in str(error):
                raise ValueError(f"{error} {_ONE_PRIOR}") from None
            raise
        refuse_fractions(spec.counts, CLUSTERING)
        # The search runs on points, whose densities are cheap.
        whole = lower(compiled_stand_in(spec.with_points()))
        if not is_resizable(whole):
            raise ValueError(_ONE_PRIOR)
        rows = pilot_rows(resize(whole, max(len(spec.classes or ()), 1)), self.rng) if rows is None else rows

        def report(k: int) -> None:
            self.update(description=f"Growing the mixture: {k} {spec.family.title} component{'s' * (k > 1)}")

        return _Path(
            build, spec, whole, rows, Growth(whole.subset(rows), rng or self.rng.spawn(1)[0], report)
        )

    def rivals(self, first: _Path) -> list[_Path]:
        count, paths, gatherer = first.growth.leader(), [], None
        for family in rivals_of_t(self.table.values) if count < _MANY else ():
            with suppress(ValueError):  # it does not suit these values or options
                paths.append(self.path(family, rows=first.rows))
        with suppress(ValueError):
            rng = np.random.default_rng([self.settings.random_seed, 2])
            paths.append(gatherer := self.path(gatherer_of_t(count <= _FEW), rows=first.rows, rng=rng))
        ceilings = [1 + (min(count, _FEW) if path is gatherer else count) for path in paths]
        with ThreadPoolExecutor(self.settings.threads) as pool:
            list(pool.map(Growth.explore, [path.growth for path in paths], ceilings))
        # The gatherer counts only if a few of its components are enough.
        return [path for path in paths if path is not gatherer or path.growth.leader() <= _FEW]


def _winner(paths: list[_Path], size: Callable[[_Path], int]) -> _Path:
    handicap = _RIVALS_HANDICAP * paths[0].growth.charge
    fitted = [path for path in paths if size(path) in path.growth.best] or paths[:1]
    if len(fitted) == 1:
        return fitted[0]
    return min(fitted, key=lambda path: path.cost(size(path)) + handicap * (path is not paths[0]))


def _exactly(path: _Path, k: int) -> Choice:
    """One component for each cluster."""
    pilot = path.growth.best.get(k)
    return Choice(path.chosen(k), partial(find_modes, grown=pilot.draws[-1] if pilot else None), math.inf)


def _with_small_groups(path: _Path, k: int, contrast: float, update: Update) -> Choice:
    growth, pilot = path.growth, path.growth.best[k]
    if path.rows.size < path.spec.n:
        update(description="Looking for small groups in all rows")
    sharp = with_rows(path.spec, path.whole, sharp_values(path.spec)) if path.spec.blur else None
    growth, pilot = add_small_groups(path.whole, path.rows, pilot, growth.rng, sharp) or (growth, pilot)
    k = growth.count(pilot)

    def search(problem: Problem, rng: np.random.Generator, starts: int, mapper: Mapper) -> Modes:
        return Modes(resize(growth.problem, k), [pilot])

    return Choice(path.chosen(k), search, contrast)


def _clearest_size(path: _Path) -> int:
    """Of the sizes that fit about equally, the smallest that shows the most clusters.

    With too few components, close groups share one. With too many, a broad one may underlie and bridge them.
    """
    sizes = sorted({path.growth.leader(charges) for charges in (1.0, 1.5, _COARSE, 3.0)})
    if len(sizes) == 1 or path.natural_k(path.growth.leader(_COARSE), math.inf) == 1:
        return path.growth.leader(_COARSE)
    return max(sizes, key=lambda size: path.natural_k(size, math.inf))


def _choose_wide(chooser: _Chooser, k: int | None, given_family: str | None) -> Choice | None:
    """The components are those of the leading principal components. None if the user asks for whole matrices."""
    table, options, settings = chooser.table, chooser.options, chooser.settings
    family, priors = given_family or DEFAULT_FAMILY, options.get("priors") or {}
    chosen = "covariance" not in options and find_family(family).has_marginals and "Sigma" not in priors
    options = {**options, "covariance": "factor"} if chosen else options
    short = len(table.values) < max(len(table.columns), FEW_ROWS)
    free = given_family is None and not priors and options.get("shared") is None
    if short and free and options.get("covariance") == "factor":
        family, options = STEADY_FAMILY, {**options, "priors": STEADY_PRIORS}
    spec = build_spec(table, chooser.seed_k, family, options)
    if not spec.wide:
        return None
    refuse_fractions(spec.counts, CLUSTERING)
    if not is_resizable(lower_without_rows(compiled_stand_in(spec))):
        raise ValueError(_ONE_PRIOR)
    scores, own = sketch_of(spec)
    sketch = choose_mixture(scores, k, DEFAULT_FAMILY, own, settings, chooser.update)
    z = partition_of(sketch.spec, sketch.search, chooser.rng, settings.starts, map)
    spec = build_spec(table, sketch.spec.k, family, options)
    notes = [
        f'With {spec.d:,} columns, covariance="factor" was chosen, with up to {spec.factors} factors.'
    ] * chosen
    notes.append(f"The search and the valleys use the first {len(scores.columns)} principal components.")
    return Choice(replace(spec, notes=(*spec.notes, *notes)), start_from(z), sketch.contrast)


def choose_mixture(
    table: Table,
    k: int | None,
    family: str | None,
    options: Mapping[str, Any],
    settings: Settings,
    update: Update,
) -> Choice:
    """A mixture with at least k components, if k is given."""
    chooser = _Chooser(table, options, settings, update)
    if len(table.columns) > WIDE and (choice := _choose_wide(chooser, k, family)):
        return choice
    paths = [first := chooser.path(family or DEFAULT_FAMILY)]
    first.growth.climb(lambda: min(1.4 * first.growth.leader() + 2, _MANY))
    if first.growth.leader() < _MANY:
        first.growth.explore(_MANY)
    # A prior or a shared parameter is meant for one family.
    free = family is None and not options.get("priors") and options.get("shared") is None
    if free and first.spec.n <= _SMALL_TABLE:
        paths += chooser.rivals(first)
    path, contrast = _winner(paths, lambda path: path.growth.leader()), math.inf
    few = path.growth.leader(_COARSE) <= _FEW
    if path.growth.leader() <= _FEW:
        count, contrast = path.growth.leader(), _CONTRAST if len(paths) > 1 else math.inf
    elif few:
        count = path.growth.leader(_COARSE)
    elif (count := path.growth.leader()) < _MANY and path.natural_k(count, math.inf) == count:
        few = True  # each component is a cluster already, so none is spent on detail
    elif path.spec.d >= _LEAST_COLUMNS_BLURRED:
        path = chooser.path(family or DEFAULT_FAMILY, blur=True, rows=first.rows)
        path.growth.explore(_MOST)
        count = path.growth.leader(_COARSE)
    else:
        path.growth.explore(_MOST)
        count = _clearest_size(path)
    # Among faint valleys, which of a few spare components to join is a guess; fitting k is steadier.
    few = few or (k is not None and first.spec.n <= _SMALL_TABLE and k < count < _FEW_SPARE * k)
    if k is None or (count > k and (not few or path.natural_k(count, contrast) == k)):
        return _with_small_groups(path, count, contrast, update)
    if few:
        return _exactly(_winner(paths, lambda path: k), k)
    path.growth.reach(k)
    return _exactly(path, k)
