"""Categorical columns, independent of each other and of the measurements, given the component.

    shares_<column>[j] ~ Dirichlet(1, ..., 1)
    a cell | z = j ~ Categorical(shares_<column>[j])

PyMC gets the same joint density in the other order: the observed `categories` with z summed out, and then z given
them. The measurements' density, with or without z, is then declared as for any model whose weights go by row.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.parts import CompiledPart
from mixzoo.custom_samplers.parts.categories import SHARES, CategoryPrior, CategoryTerms, EmptyCovariance
from mixzoo.models.categories import MISSING, CategoricalColumn
from mixzoo.models.family import Tensor
from mixzoo.models.on_demand import OnDemand, pm, pt
from mixzoo.models.parts import FEWER_ROWS, Dims, Part, Request, Scope, Units, Values, Views
from mixzoo.models.parts.centres import Centres
from mixzoo.models.parts.covariance import Covariance
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior, fixed
from mixzoo.models.priors.reading import Slot
from mixzoo.models.row_data import RowData, RowOption

OBSERVED = "categories"
_VARIABLE, LEVEL_DIM = "shares_", "category_"  # how a column's variable and its dim begin
_bespoke = OnDemand("mixzoo.models.distributions.bespoke")
_NAMED = 12


@dataclass(frozen=True, eq=False)
class Categories(RowOption):
    name, given_by_row, any_k = "categories", False, True

    codes: np.ndarray  # `Table.codes`


def draw_levels(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A place along the last axis, by its share."""
    edges = shares.cumsum(axis=-1)
    return (edges[..., :-1] <= rng.random((*edges.shape[:-1], 1)) * edges[..., -1:]).sum(axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class LatentClasses:
    """Its parameters are the shares of all levels, the weights, and each column's first level for the shape."""

    codes: np.ndarray  # (n, columns)
    edges: np.ndarray

    def terms(self, codes: Tensor, shares: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """(n, k) weight times likelihood, relative to the exponential of the second, (n,)."""
        logs = pt.log(shares).T[pt.cast(codes, "int64") + self.edges[:-1]]
        logs = (logs * (self.codes != MISSING)[..., None]).sum(axis=1)
        top = pt.max(pt.switch(pt.gt(weights, 0), logs, -np.inf), axis=1, keepdims=True)
        return weights * pt.exp(pt.minimum(logs - top, 1.0)), top[:, 0]

    def logp(self, codes: Tensor, *parameters: Tensor) -> Tensor:
        terms, top = self.terms(codes, parameters[0][0], parameters[1])
        return pt.log(terms.sum(axis=1)) + top

    def random(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        shares, weights, _ = parameters
        z = draw_levels(np.broadcast_to(weights, (len(self.codes), weights.shape[-1])), rng)
        columns = np.split(shares[0], self.edges[1:-1], axis=1)
        return np.column_stack([draw_levels(each[z], rng) for each in columns]).astype(float)

    def support_point(self) -> np.ndarray:
        return np.maximum(self.codes, 0).astype(float)


class CategoryPart(Part):
    @cached_property
    def variables(self) -> dict[str, CategoricalColumn]:
        """By the name of each column's shares, which a file and a keyword can hold."""
        found: dict[str, CategoricalColumn] = {}
        for column in self.spec.table.categorical:
            name = _VARIABLE + re.sub(r"\W", "_", column.name[:60], flags=re.ASCII)
            while name in found:
                name += f"_{column.place}"
            found[name] = column
        return found

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.cumsum([0, *(len(column.levels) for column in self.variables.values())])

    def _split(self, shares: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.variables, np.split(shares, self._edges[1:-1], axis=-1), strict=True))

    def prepared(self, request: Request) -> Any:
        spec, columns = self.spec, self.spec.table.categorical
        names = ", ".join(column.name + " (ordered)" * column.ordered for column in columns[:_NAMED])
        names += f" and {len(columns) - _NAMED} more" * (len(columns) > _NAMED)
        if spec.noise:
            raise ValueError(f"noise=True does not work with categorical columns ({names}). Leave one out.")
        notes = [f"Taken as categories: {names}."]
        if not spec.d:
            notes.append("With no measurements, every family and covariance is the same latent class model.")
        cautions = [caution for column in columns for caution in column.cautions]
        return replace(spec, notes=(*notes, *spec.notes), cautions=(*spec.cautions, *cautions))

    def coords(self) -> dict[str, Any]:
        levels = (list(map(str, column.levels)) for column in self.variables.values())
        return dict(zip((dim for _, dim in self.dims().values()), levels, strict=True))

    def dims(self) -> Dims:
        return {name: ("component", LEVEL_DIM + name.removeprefix(_VARIABLE)) for name in self.variables}

    def working_numbers(self, chains: int) -> dict[str, float]:
        return {FEWER_ROWS: (chains + 3) * self.spec.n * len(self.variables) / 2}

    def default_priors(self) -> dict[str, Prior]:
        sizes = {name: len(column.levels) for name, column in self.variables.items()}
        return {
            name: Prior("Dirichlet", {"a": np.ones(size)}) if size > 1 else fixed([1.0])
            for name, size in sizes.items()
        }

    def slots(self) -> list[Slot]:
        return [
            Slot(name, (self.spec.k, len(column.levels)), "simplex", ("Dirichlet",))
            for name, column in self.variables.items()
        ]

    def counts(self, values: Values) -> dict[str, float]:
        return {name: self.spec.k * (len(column.levels) - 1) for name, column in self.variables.items()}

    def quantities(self) -> dict[str, str]:
        return dict.fromkeys(self.variables, SHARES)

    def declare(self, scope: Scope) -> None:
        classes = LatentClasses(cast(np.ndarray, self.spec.table.codes), self._edges)
        shares = pt.concatenate([declare_parameter(self.spec, name) for name in self.variables], axis=1)
        pm.modelcontext(None).add_coord("categorical", [column.name for column in self.variables.values()])
        codes = _bespoke.Bespoke(
            OBSERVED,
            classes,
            [shares, scope.weights, pt.as_tensor(self._edges[:-1])],
            ["(k,l)", "(k)", "(c)"],
            "(c)",
            observed=classes.support_point(),
            dims=("row", "categorical"),
        )
        terms = classes.terms(codes, shares, scope.weights)[0]
        scope.weights = terms / terms.sum(axis=1, keepdims=True)

    def _concentration(self) -> np.ndarray:
        concentration = np.ones((self.spec.k, self._edges[-1]))
        for name, own in self._split(concentration).items():
            own[:] = self.spec.priors[name].arguments.get("a", 1.0)
        return concentration

    def design(self, held: Collection[str]) -> dict[str, Any]:
        free = np.array([self.is_free(name, held) for name in self.variables], np.int64)
        return {"optional": (CategoryPrior(self._concentration(), self._edges, free),)}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        """Rows that come without categories have them integrated out."""
        if (given := by_row.get(Categories)) is None:
            return []
        count = int(self._edges[-1])
        levels = np.where(given.codes == MISSING, count, given.codes + self._edges[:-1].astype(np.int32))
        return [CategoryTerms(levels, count)]

    def start(self, design: Design, views: Views) -> None:
        for own in self._split(views[SHARES]).values():
            own[:] = 1 / own.shape[-1]

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        return self._split(views[SHARES])

    def write(self, values: Values, views: Views) -> None:
        for name, own in self._split(views[SHARES]).items():
            own[:] = values.get(name, own)

    def traits(self, design: Design, views: Views) -> list[np.ndarray]:
        return [self._concentration(), views[SHARES]]

    def simulate(self, values: Values, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(rows, columns) codes from the components `z` of one draw."""
        return np.column_stack([draw_levels(values[name][z], rng) for name in self.variables])


class _OfNoColumn(Part):
    """Beside categories alone, the measurements' parameters are empty, and so are fixed and never shown."""

    @property
    def identified(self) -> list[str]:
        return []

    def default_priors(self) -> dict[str, Prior]:
        return dict.fromkeys(self.dims(), fixed(1.0))

    def slots(self) -> list[Slot]:
        return []

    def start(self, design: Design, views: Views) -> None:
        pass

    def write(self, values: Values, views: Views) -> None:
        pass

    def read(self, views: Views, units: Units) -> dict[str, np.ndarray]:
        return {
            name: np.zeros(views["weights"].shape[:-1] + self.spec.shape_of(name)) for name in self.dims()
        }


class NoCentres(_OfNoColumn, Centres):
    def dims(self) -> Dims:
        return {"mu": ("component", "feature")}

    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return []


class NoCovariance(_OfNoColumn, Covariance):
    def compiled(self, held: Collection[str], by_row: RowData) -> list[CompiledPart]:
        return [EmptyCovariance()]
