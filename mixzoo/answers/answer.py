"""What a `Fit` and a `Clustering` both offer."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.table import as_table
from mixzoo.results.abundance import abundance_table
from mixzoo.results.grouping import Grouping, uncertainty_of
from mixzoo.results.tabulation import summary_text


class Answer[View: Grouping]:
    """Its methods import `display` when they are called, because matplotlib is slow to import."""

    _view: View

    @property
    def probabilities(self) -> np.ndarray:
        """(n, k) memberships, averaged over the posterior. Noise is an extra last column.

        For an image, this and every other array by row has the image's height and width in place of n.
        """
        return self._view.spec.table.in_shape(self._view.given[0])

    @property
    def labels(self) -> np.ndarray:
        """Each row's likeliest cluster. Noise is -1, and so is a row with no value at all."""
        return self._view.spec.table.in_shape(self._view.likeliest(*self._view.given[:2]))

    @property
    def uncertainty(self) -> np.ndarray:
        """1 less the probability of each row's label."""
        return self._view.spec.table.in_shape(uncertainty_of(self._view.given[0]))

    @property
    def assignments(self) -> pd.DataFrame:
        """Labels, uncertainty and probabilities, on the data's index. A row with no value has a blank cluster."""
        return self._view.assignment_table(*self._view.given)

    @property
    def abundance(self) -> pd.DataFrame:
        """With `samples=`: each `sample`'s `share` of each `cluster`, and the `lower` and `upper` of its 90% interval.

        Noise is not counted, so a sample's shares sum to 1. A point estimate has no interval.
        """
        return abundance_table(self._view)

    def predict_proba(self, x: Any, bounds: Any = None, **by_row: Any) -> np.ndarray:
        """(rows, k) memberships of new rows. Noise is an extra last column.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        bounds : (lower, upper), optional
            As for a factory. The rounding and limits of the fitted columns apply by themselves.
        """
        table = as_table(x, like=self._view.spec.table)
        return table.in_shape(self._view.classify(table, bounds, **by_row)[0])

    def predict(self, x: Any, bounds: Any = None, **by_row: Any) -> np.ndarray:
        """Labels of new rows. Noise is -1, and so is a row with no value at all.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        bounds : (lower, upper), optional
            As for a factory. The rounding and limits of the fitted columns apply by themselves.
        """
        table = as_table(x, like=self._view.spec.table)
        return table.in_shape(self._view.likeliest(*self._view.classify(table, bounds, **by_row)))

    def outliers(self, level: float = 0.9) -> np.ndarray:
        """Whether each row is noise, or lies outside its component's region of highest probability.

        Parameters
        ----------
        level : float, default 0.9
            The share of a component that its region holds.
        """
        found, counts = self._view.outliers(level), self._view.spec.counts
        return self._view.spec.table.in_shape(counts.fold(found, False) if counts else found)

    @property
    def warnings(self) -> list[str]:
        """All that needs a look, about the data, the run and the result."""
        return self._view.warnings

    def __repr__(self) -> str:
        return summary_text(self._view)

    def _repr_html_(self) -> str:
        from mixzoo.display.markup import summary_html

        return summary_html(self._view)


@singledispatch
def answer_of(view: Grouping) -> Any:
    """The public face of a view, for a module that cannot import its class."""
    raise NotImplementedError


def view_of[View: Grouping](answer: Answer[View]) -> View:
    """For mixzoo's own modules; `Grouping` says what a view offers."""
    return answer._view
