"""What a `Fit` and a `Clustering` both offer."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.table import as_table
from mixzoo.results.abundance import abundance_table, estimated_abundance
from mixzoo.results.comparison import check_fdr, compare_conditions, design_for
from mixzoo.results.grouping import Grouping, uncertainty_of
from mixzoo.results.imputation import impute
from mixzoo.results.relevance import relevance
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
    def relevance(self) -> pd.Series:
        """By column, the probability that it tells groups apart.

        With `select_columns=True`, a measurement must add to what the other relevant ones tell. Any other column is
        tested by itself, given the groups.
        """
        return relevance(self._view)

    @property
    def abundance(self) -> pd.DataFrame:
        """With `samples=`: each `sample`'s `share` of each `cluster`, and the `lower` and `upper` of its 90% interval.

        Noise is not counted, so a sample's shares sum to 1. A point estimate has no interval.
        """
        return abundance_table(self._view)

    @property
    def corrected(self) -> pd.DataFrame:
        """The data without the effects of `batches` and `adjust_for`: in an average batch, at the mean covariates."""
        spec, values = self._view.spec, self._view.corrected
        if spec.counts:
            values = np.where(
                (spec.counts.values > 0)[:, None], spec.counts.fold(values, 0.0), spec.counts.table.values
            )
        return pd.DataFrame(values, (spec.counts or spec).table.index, list(spec.table.columns), copy=True)

    def compare(
        self,
        design: pd.DataFrame,
        by: Any,
        *,
        reference: Any = None,
        pair: Any = None,
        control_for: Any = None,
        values: Any = None,
        fdr: float = 0.1,
    ) -> pd.DataFrame:
        """Which clusters change between conditions, with the sample as the unit: a row per `cluster` and `contrast`.

        `effect`, `lower` and `upper` are the log2 fold change relative to the clusters that do not change, which
        most are assumed to be, with its 90% interval. `share_change` is that of the share itself. `probability` is
        that the effect is not zero, and `changed` marks the findings.

        Parameters
        ----------
        design : DataFrame
            A row for each sample, named in its column "sample" or in its index.
        by : str
            Its column of conditions, or of numbers.
        reference : optional
            The level that each other is compared with. By default the first, by category or else by appearance.
        pair : str, optional
            A column of what samples share, such as a donor.
        control_for : str or list of str, optional
            Other columns to allow for. Batches are allowed for by themselves.
        values : DataFrame, optional
            Other columns of the fitted rows. There is then a row per cluster and `column`, and `effect` is the change
            of the cluster's mean in that column.
        fdr : float, default 0.1
            The expected share of false findings.
        """
        study = design_for(self._view.spec, design, by, reference, pair, control_for)
        return self._view.with_names(compare_conditions(self._view, study, values, check_fdr(fdr)))

    def predict_abundance(self, x: Any, samples: Any, batches: Any = None, **by_row: Any) -> pd.DataFrame:
        """`abundance` of new samples, from these rows alone. The intervals take the components as known.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows, as for `predict`.
        samples, batches : array_like
            Each row's sample, and its batch if the fit has any. A new batch's distortion is estimated from its rows.
        **by_row
            As for `predict`.
        """
        if samples is None:
            raise ValueError("predict_abundance needs each row's sample. For one sample, repeat its name.")
        rows = self._view.new_rows(x, samples=samples, batches=batches, **by_row)
        return self._view.with_names(estimated_abundance(self._view.classify_samples(rows, afresh=True)[1]))

    def predict_proba(self, x: Any, bounds: Any = None, **by_row: Any) -> np.ndarray:
        """(rows, k) memberships of new rows. Noise is an extra last column.

        Parameters
        ----------
        x : array_like or DataFrame
            New rows. Columns are matched by name if both tables have names; missing cells are integrated out.
        bounds : (lower, upper), optional
            As for a factory. The rounding and limits of the fitted columns apply by themselves.
        **by_row
            The `batches` and the covariates that the fit has, and optionally `samples`. A new sample's
            shares and a new batch's distortion are estimated from its rows.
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
        **by_row
            The `batches` and the covariates that the fit has, and optionally `samples`. A new sample's
            shares and a new batch's distortion are estimated from its rows.
        """
        table = as_table(x, like=self._view.spec.table)
        return table.in_shape(self._view.likeliest(*self._view.classify(table, bounds, **by_row)))

    def impute(self, x: Any = None, draws: int | None = None, random_seed: Any = None, **by_row: Any) -> Any:
        """The table with each blank replaced by its predictive mean, or by its likeliest category.

        Blanking a column predicts it from the others. The result is a DataFrame of the fitted columns.

        Parameters
        ----------
        x : array_like or DataFrame, optional
            New rows, as for `predict`; by default the fitted ones.
        draws : int, optional
            Give a list of so many tables instead, each with the blanks drawn under another posterior draw.
        random_seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.
        """
        return impute(self._view, x, draws, random_seed, by_row)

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
