"""A user's terms that read z row by row, such as an outcome for each. The kernels can then still draw z."""

from typing import Any, Self

import numpy as np

from mixzoo.models.edits import Edits, close_held

Point = dict[str, np.ndarray]

_PROBES, _LARGEST = 4, 1e150


class LabelTerms:
    def __init__(self, model: Any, edits: Edits) -> None:
        names, spec = edits.naming, edits.spec
        terms = model.logp(
            [model[names.full(name)] for name in edits.terms_reading("z")], jacobian=False, sum=False
        )
        self._terms = model.compile_fn(
            terms, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
        )
        self._key, self._labels, self._rows = names.full("z"), spec.k + spec.noise, spec.n

    @classmethod
    def of(cls, model: Any, edits: Edits) -> Self | None:
        """None if no term reads z, if PyMC must draw it anyway, or if one row's term depends on another's label."""
        if (
            edits.replaced
            or not edits.terms_reading("z")
            or "z" in close_held(edits.spec, edits.held - {"z"})
        ):
            return None
        terms = cls(model, edits)
        return terms if terms._go_by_row(model.initial_point(0)) else None

    def _by_row(self, point: Point, z: np.ndarray) -> np.ndarray:
        values = self._terms(point | {self._key: z})
        if any(value.shape[:1] != z.shape for value in values):
            raise ValueError
        summed = sum(value.reshape(z.size, -1).sum(axis=1) for value in values)
        return np.clip(np.nan_to_num(summed, nan=-np.inf), -_LARGEST, _LARGEST)

    def table(self, point: Point) -> np.ndarray:
        """(labels, rows) log terms."""
        return np.array([self._by_row(point, np.full(self._rows, j)) for j in range(self._labels)])

    def _go_by_row(self, start: Point) -> bool:
        """Tried on random labels at random points, since at the start all classes may be alike."""
        rng, rows = np.random.default_rng(0), np.arange(self._rows)
        for _ in range(_PROBES):
            point = {
                key: np.asarray(value + rng.normal(0, 0.5, value.shape), value.dtype)
                if value.dtype.kind == "f"
                else value
                for key, value in start.items()
            }
            z = rng.integers(self._labels, size=self._rows)
            try:
                if not np.allclose(self._by_row(point, z), self.table(point)[z, rows], 1e-10, 1e-10):
                    return False
            except (ValueError, IndexError):
                return False
        return True


def held_by_pymc(model: Any, edits: Edits) -> frozenset[str]:
    return edits.held - {"z"} if LabelTerms.of(model, edits) else edits.held
