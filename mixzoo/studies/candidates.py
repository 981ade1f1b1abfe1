"""The models that a selection compares, and their screening by short runs."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from threading import Event
from typing import Any

import numpy as np

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.custom_samplers.pilots import PILOT_ROWS, pilot_rows
from mixzoo.custom_samplers.search.growth import Growth
from mixzoo.custom_samplers.search.modes import GROWN_FROM
from mixzoo.custom_samplers.search.resizing import is_resizable
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.settings import Settings
from mixzoo.models.building import build_spec
from mixzoo.models.description import count_parameters
from mixzoo.models.edits import close_held
from mixzoo.models.families import find_family
from mixzoo.models.lowering import compiled_stand_in, lower
from mixzoo.models.sketching import is_sketched, search_for
from mixzoo.models.spec import Spec
from mixzoo.models.table import table_for
from mixzoo.results.diagnostics import diagnose

_FAILURES = (ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError)
#: The most that each kind of run may use.
_LIMITS = {
    "glance": {"draws": 60, "tune": 30, "chains": 1, "starts": 1},
    "short": {"draws": 100, "tune": 50, "chains": 2, "starts": 5},
}
_PATIENCE = 2  # values of k in a row that fail to improve, before larger ones get only a glance
_PROMISING = 20.0  # a glance this close to the best so far earns a short run


@dataclass(eq=False)
class Candidate:
    key: dict[str, Any]  # family, covariance, noise, k
    specs: dict[str, Spec] = field(default_factory=dict)  # by the options that selection set itself
    error: Exception | None = None
    scores: dict[str, Any] = field(default_factory=dict)
    fit: Fit | None = None  # after a full run
    grown: dict[str, np.ndarray] = field(default_factory=dict)  # a start for each of the specs

    def run(self, kind: str, settings: Settings, criterion: str) -> float:
        """Fit and score; a full run is of the variant that won the screening. Returns the criterion."""
        if kind == "full":
            variants = [self.scores["options"]]
        else:
            lengths: dict[str, Any] = {
                name: min(getattr(settings, name), most) for name, most in _LIMITS[kind].items()
            }
            if (
                next(iter(self.specs.values())).n <= PILOT_ROWS
            ):  # the pilots saw every row, and were the warm-up
                lengths["tune"] = 0
            settings = replace(settings, **lengths, thin=settings.thin or 2, cores=1, store_latents=False)
            variants = list(self.specs)
        try:
            fits = {
                options: fit_spec(
                    self.specs[options],
                    settings,
                    search_for(compiled_stand_in(self.specs[options]), self.grown.get(options)),
                )
                for options in variants
            }
            options = min(fits, key=lambda options: fits[options].criteria[criterion])
        except _FAILURES as error:
            self.error = error
            return np.inf
        self.fit = fits[options] if kind == "full" else None
        self.scores = _scores(fits[options], criterion, kind) | {"options": options}
        return self.scores[criterion]


def _scores(fit: Fit, criterion: str, kind: str) -> dict[str, Any]:
    occupied = view_of(fit).occupied
    if kind == "full" or fit.method == "em":
        converged = fit.converged
    else:  # too short for the usual standard, so only its partition is judged
        converged = diagnose(fit.idata["posterior"].to_dataset(), ["weights"], occupied).rhat < 1.1
    return {
        **{
            name: fit.criteria[name]
            for name in (criterion, *(name for name in fit.criteria if name != "loo"))
        },
        "parameters": count_parameters(
            view_of(fit).spec, view_of(fit).posterior.named(view_of(fit).posterior.point)
        ),
        "occupied": occupied.size,
        "converged": bool(converged),
        "run": kind,
    }


def build_candidates(data: Any, grid: Mapping[str, list[Any]], options: Mapping[str, Any]) -> list[Candidate]:
    """In the grid's order, with k varying fastest. One that cannot be built keeps its error."""
    table, candidates = table_for(data, options), []
    family_options = {name for family in grid["family"] for name in find_family(family).options}
    for name, covariance, noise, k in product(
        grid["family"], grid["covariance"], grid["noise"], sorted(grid["k"])
    ):
        family, candidate = (
            find_family(name),
            Candidate({"family": name, "k": k, "covariance": covariance, "noise": noise}),
        )
        # An option of one family, such as origin, applies to that family alone.
        own = {
            key: value for key, value in options.items() if key in family.options or key not in family_options
        }
        own |= {"covariance": covariance, "noise": noise}
        try:
            spec = candidate.specs[""] = build_spec(table, k, name, own)
            for variant in family.variants(spec.frame.centre, spec.frame.spread):
                if not variant.keys() & own.keys():
                    text = ", ".join(f"{key}={value}" for key, value in variant.items())
                    candidate.specs[text] = build_spec(table, k, name, own | variant)
        except _FAILURES as error:
            candidate.error = error
        candidates.append(candidate)
    return candidates


def _grow(candidate: Candidate, growths: dict[str, Growth], settings: Settings) -> None:
    """Give it a start that is grown from those of the smaller k in its line."""
    if candidate.key["k"] < GROWN_FROM or settings.starts == 1:
        return
    for options, spec in candidate.specs.items():
        if is_sketched(spec):
            return
        if options not in growths:
            problem, rng = lower(compiled_stand_in(spec)), np.random.default_rng(settings.random_seed)
            if not is_resizable(problem):
                return
            growths[options] = Growth(problem.subset(pilot_rows(problem, rng)), rng)
        with suppress(*_FAILURES):  # its own run will report it
            if pilot := growths[options].reach(spec.k):
                candidate.grown[options] = pilot.draws[-1]


def screen(
    candidates: list[Candidate], settings: Settings, criterion: str, update: Callable[..., None]
) -> None:
    """Each line of increasing k is one task, so the outcome does not depend on the number of threads."""
    stop = Event()

    def walk(line: list[Candidate]) -> None:
        best, failures, growths = np.inf, 0, dict[str, Growth]()
        for candidate in line:
            if candidate.error is None and not stop.is_set():
                _grow(candidate, growths, settings)
                score = candidate.run("short" if failures < _PATIENCE else "glance", settings, criterion)
                if failures >= _PATIENCE and score < best + _PROMISING:
                    score = candidate.run("short", settings, criterion)
                best, failures = (score, 0) if score < best else (best, failures + 1)
            update(advance=1)

    lines = [list(line) for _, line in groupby(candidates, lambda candidate: candidate.key | {"k": 0})]
    through_pymc = any(close_held(spec, ()) for candidate in candidates for spec in candidate.specs.values())
    with ThreadPoolExecutor(1 if through_pymc else settings.threads) as pool:  # PyTensor is not thread-safe
        try:
            list(pool.map(walk, lines))
        finally:
            stop.set()
