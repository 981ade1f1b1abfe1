"""A whole part, to show what one takes: `offset=`, a number by row with a slope for each component and column.

The first half would be a module of `custom_samplers/parts`, and the second one of `models/parts`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.layout import OptionalPrior, Parameter
from mixzoo.custom_samplers.maths.random import normal, uniform
from mixzoo.custom_samplers.moves.density import component_log_likelihood, count_rows
from mixzoo.custom_samplers.parts import CompiledWarp, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.records import Matrix, Record, attachment
from mixzoo.models.parts import Part
from mixzoo.models.parts.variables import declare_parameter
from mixzoo.models.priors.prior import Prior
from mixzoo.models.row_data import RowOption


class Slopes(Record):
    slopes: Matrix  # (k, d) with a standard normal prior


class OffsetRow(Record):
    place: int  # in `Rows.y`


_slopes, _offset_row = attachment(Slopes), attachment(OffsetRow)


@kernel
def subtract_offsets(chain, j, y, start, cells, first, pattern, task, log_jacobian):
    for place, column in enumerate(chain.rows.columns[pattern]):
        # Imputed cells are on the law's scale already.
        slope = _slopes(chain).slopes[j, column] if place < chain.rows.observed[pattern] else 0.0
        for i in range(log_jacobian.size):
            offset = y[_offset_row(chain).place, start + i]
            chain.scratch.cells[task, column, i] = cells[column, first + i] - slope * offset


@kernel
def move_slopes(chain, j):
    slopes, stream = _slopes(chain).slopes[j], chain.streams[j]
    current = component_log_likelihood(chain, j, j)
    for column in range(slopes.size):
        old = slopes[column]
        slopes[column] += (
            math.exp(normal(stream)) * normal(stream) / math.sqrt(1 + count_rows(chain, j, j + 1))
        )
        proposed = component_log_likelihood(chain, j, j)
        if math.log(uniform(stream)) < proposed - current + 0.5 * (old**2 - slopes[column] ** 2):
            current = proposed
        else:
            slopes[column] = old


class SlopePrior(OptionalPrior):
    def layout(self, k, d):
        return {"slopes": Parameter((k, d), component_axis=0)}

    def record(self, views):
        return Slopes(**views)


@dataclass(frozen=True, eq=False)
class OffsetWarp(CompiledWarp):
    offsets: np.ndarray
    free: bool

    def moves(self, problem):
        drawn = {"slopes": "Metropolis", "warp": ""}
        move = Move(
            move_slopes, Phase.WITHOUT_LATENT, Over.COMPONENTS, f"{COMPONENT} shape", drawn, "w missing"
        )
        return [move] * self.free

    def equip(self, problem, chain, sampling):
        chain.attach(OffsetRow(place=problem.parts.warp.first_row_of(self, problem.design.d)))
        chain.add_warp(subtract_offsets)
        chain.warps_differ = True

    def subset(self, rows):
        return replace(self, offsets=self.offsets[rows])

    def extra_rows(self, cells):
        return self.offsets[None]

    def extra_row_count(self, d):
        return 1


@dataclass(frozen=True, eq=False)
class Offsets(RowOption):
    name, for_new_rows = "offset", True

    values: np.ndarray

    @classmethod
    def read(cls, given, rows):
        values = np.array(rows(given, cls.name), float)
        if values.shape != (len(rows.table.values),):
            raise ValueError("offset needs one number for each row.")
        return cls(values)


class OffsetPart(Part):
    """The slopes are in the kernels' units, which follow any warp."""

    def prepared(self, request):
        return self.spec.with_points()  # its warp cannot map a single interval

    def dims(self):
        return {"slopes": ("component", "feature")}

    def default_priors(self):
        return {"slopes": Prior("Normal", {"mu": 0.0, "sigma": 1.0})}

    def counts(self, values):
        return {"slopes": self.spec.k * self.spec.d}

    def quantities(self):
        return {"slopes": "slopes"}

    def shift(self, values, stretch):
        return self.spec.by_row.get(Offsets).values[:, None, None] * (values["slopes"] * stretch)

    def declare(self, scope):
        scope.shifts.append(self.shift({"slopes": declare_parameter(self.spec, "slopes")}, scope.units[1]))

    def design(self, held):
        return {"optional": (SlopePrior(),)}

    def compiled(self, held, by_row):
        offsets = by_row.get(Offsets)
        return [OffsetWarp(offsets.values, self.is_free("slopes", held))] if offsets else []

    def read(self, views, units):
        return {"slopes": views["slopes"]}

    def write(self, values, views):
        views["slopes"][:] = values.get("slopes", views["slopes"])
