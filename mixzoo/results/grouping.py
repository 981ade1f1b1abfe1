"""The view through which tables, plots, studies and the command line read a result."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.parts.batches import Batches
from mixzoo.models.parts.effects import effect_parts
from mixzoo.models.parts.gating import WeightCovariates
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.principal import WIDE, standardised
from mixzoo.models.row_reading import ReadRows, read_new_rows
from mixzoo.models.spec import Spec
from mixzoo.results.confounding import sample_cautions
from mixzoo.results.diagnostics import Diagnostics, diagnose
from mixzoo.results.new_rows import SampleShares, with_new_batches
from mixzoo.results.posterior import Posterior
from mixzoo.results.regions import find_outliers
from mixzoo.results.run import Run
from mixzoo.results.verdict import issue_warnings

_FEWEST_EXPECTED = 1.0  # rows, in a group that is not empty
_ROWS_RANKED = 20_000


class Grouping(ABC):
    """A mixture's rows, sorted into k groups that each hold one component or several.

    Noise has the label -1 and an extra last column of probabilities. A blank row has the label -1 too.
    """

    spec: Spec
    run: Run
    membership: np.ndarray  # (components,) each one's group

    @property
    def projection(self) -> str:
        """How plots show many columns. The leading components of wide data are seldom its groups."""
        return "separating" if self.spec.d > WIDE else "pca"

    @property
    @abstractmethod
    def posterior(self) -> Posterior:
        """The components' draws, to evaluate and simulate rows with."""

    @property
    @abstractmethod
    def component_probabilities(self) -> np.ndarray:
        """Of the fitted rows, averaged over the posterior."""

    @property
    @abstractmethod
    def draws(self) -> xr.Dataset:
        """Of what is reported. The groups lie along the dim "component"."""

    @property
    @abstractmethod
    def variables(self) -> list[str]:
        """Those of `draws` that the verdict covers."""

    @property
    def judged(self) -> np.ndarray:
        """The groups that the verdict covers."""
        return self.occupied

    def diagnose_from(self, first_draw: int) -> Diagnostics:
        return diagnose(self.draws.isel(draw=slice(first_draw, None)), self.variables, self.judged)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self.diagnose_from(0)

    @property
    def converged(self) -> bool:
        return self.run.settled and (self.run.method == "em" or self.diagnostics.passed)

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def verdict(self) -> str:
        """Why it counts as converged, or not."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """All that needs a look, including a failed verdict."""

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """A row per group, for printing."""

    @property
    def notes(self) -> list[str]:
        """Routine remarks."""
        return [*self.spec.notes, *self.run.edits]

    @cached_property
    def corrected(self) -> np.ndarray:
        """The data, less the effects of batches and of covariates that were adjusted for."""
        return (
            self.posterior.without_effects(self.spec.table.values)
            if effect_parts(self.spec)
            else self.spec.table.values
        )

    @cached_property
    def shown(self) -> np.ndarray:
        """What the components describe: `corrected`, and moved along any slopes to the covariates' means."""
        if self.spec.periods:
            return self.spec.periods.cut_open(self.corrected)
        if all(part.is_nuisance for part in effect_parts(self.spec)):
            return self.corrected
        z = self.component_probabilities[:, : self.spec.k].argmax(axis=1)
        return self.posterior.without_effects(self.spec.table.values, z=z)

    @property
    def batch_cautions(self) -> list[str]:
        if (samples := self.spec.samples) is None:
            return []
        return sample_cautions(self.labels, samples.codes, self.spec.by_row.get(Batches) is not None)

    @cached_property
    def ranked_columns(self) -> np.ndarray:
        """By the share of their variance that lies between the groups, the largest first."""
        rows = np.flatnonzero(~self.spec.blank)[:: max(self.spec.n // _ROWS_RANKED, 1)]
        table = pd.DataFrame(standardised((self.shown if self.spec.periods else self.corrected)[rows]))
        between = table.groupby(self.labels[rows]).transform("mean").var(ddof=0) / (table.var(ddof=0) + 1e-12)
        return np.argsort(-between.to_numpy().round(9), kind="stable")

    @property
    def k(self) -> int:
        return int(self.membership.max()) + 1

    @property
    def classes(self) -> list[Any] | None:
        """Each group's name in `labels=`, or None for one that no labelled row belongs to."""
        if self.spec.classes is None:
            return None
        names = dict(zip(self.membership.tolist(), self.spec.classes, strict=False))
        return [names.get(group) for group in range(self.k)]

    @property
    def names(self) -> list[str] | None:
        """Each group's, once any has been given one."""
        return None

    def with_names(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with a column `cluster` gains `name` beside it, if there are names."""
        if self.names and "name" not in table:
            names = table["cluster"].map(dict(enumerate(self.names)) | {-1: "noise"}).astype("str")
            table.insert(list(table).index("cluster") + 1, "name", names)
        return table

    def averaged(self, probabilities: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Rows' probabilities by group, from a function that gives them by component for some draws."""
        return probabilities(self.posterior.thinned)

    @property
    def sample_shares(self) -> np.ndarray:
        """(chain, draw, sample, group)"""
        return self.posterior.values_of("sample_weights")

    @property
    def probabilities(self) -> np.ndarray:
        return self.component_probabilities

    @property
    def labels(self) -> np.ndarray:
        return self.likeliest(self.probabilities, self.spec.blank)

    @property
    def uncertainty(self) -> np.ndarray:
        return uncertainty_of(self.probabilities)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels + 1, minlength=self.k + 1)[1:]

    @cached_property
    def expected_sizes(self) -> np.ndarray:
        return (~self.spec.blank @ self.probabilities)[: self.k]

    @property
    def occupied(self) -> np.ndarray:
        """The groups that hold rows. One that lies under another may do so and be no row's likeliest."""
        return np.flatnonzero((self.expected_sizes >= _FEWEST_EXPECTED) | (self.sizes > 0))

    def outliers(self, level: float) -> np.ndarray:
        """Whether each row is noise, or lies outside the region of its group's likeliest component."""
        labels, chances = self.labels, self.component_probabilities[:, : self.spec.k]
        components = np.where(self.membership == labels[:, None], chances, -1).argmax(axis=1)
        return find_outliers(self.posterior, np.where(labels < 0, -1, components), level) & ~self.spec.blank

    def new_rows(self, x: Any, bounds: Any = None, **by_row: Any) -> ReadRows:
        rows = read_new_rows(self.spec, x, {"bounds": bounds, **by_row})
        issue_warnings(rows.cautions)
        return with_new_batches(self.posterior, rows)

    def _overall_shares(self) -> np.ndarray:
        def weights(flats: np.ndarray) -> np.ndarray:
            return np.append(self.posterior.named(flats)["weights"].mean(axis=0), [0.0] * self.spec.noise)[
                None
            ]

        shares = np.maximum(self.averaged(weights)[0, : self.k], 1e-300)
        return shares / shares.sum()

    def classify_samples(
        self, rows: ReadRows, afresh: bool = False
    ) -> tuple[np.ndarray, dict[Any, SampleShares]]:
        """New rows' probabilities, and the shares of each sample that the fit lacks; or with `afresh`, of each."""
        samples, fitted = rows.by_row.get(Samples), self.spec.samples
        if samples and self.spec.by_row.get(WeightCovariates):
            raise ValueError(
                "A fit with weights_on takes no samples. Average predict_proba over each one's rows."
            )
        known = len(fitted.names) if fitted and not afresh else 0
        is_plain = samples is None or len(samples.names) == known
        rows = rows if is_plain else rows._replace(by_row=rows.by_row.without(Samples))
        probabilities = self.averaged(lambda flats: self.posterior.evaluate_new(rows, flats).probabilities)
        if samples is None or is_plain:
            return probabilities, {}
        overall, shares, has_value = self._overall_shares(), {}, ~rows.table.blank
        for code, own in pd.Series(samples.codes).groupby(samples.codes, sort=False).indices.items():
            if code < known:
                gains = self.sample_shares[:, :, code].mean(axis=(0, 1)) / overall
            else:
                estimate = shares[samples.names[code]] = SampleShares(
                    probabilities[own[has_value[own]]], overall
                )
                gains = estimate.shares / overall
            weighted = probabilities[own] * np.append(gains, [1.0] * self.spec.noise)
            probabilities[own] = weighted / weighted.sum(axis=1, keepdims=True)
        return probabilities, shares

    def classify(self, x: Any, bounds: Any = None, **by_row: Any) -> tuple[np.ndarray, np.ndarray]:
        """New rows' probabilities, and which of the rows are blank."""
        rows = self.new_rows(x, bounds, **by_row)
        return self.classify_samples(rows)[0], rows.table.blank

    @cached_property
    def given(self) -> tuple[np.ndarray, np.ndarray, pd.Index]:
        """Probabilities, blanks and index of the rows that the user gave. All else here is of the repeated rows."""
        counts = self.spec.counts
        if counts is None:
            return self.probabilities, self.spec.blank, self.spec.table.index
        unseen = counts.table.take(counts.values == 0)
        probabilities, blank = self.classify(unseen) if unseen.index.size else (0.0, False)
        return (
            counts.fold(self.probabilities, probabilities),
            counts.fold(self.spec.blank, blank),
            counts.table.index,
        )

    def likeliest(self, probabilities: np.ndarray, blank: np.ndarray) -> np.ndarray:
        labels = probabilities.argmax(axis=1)
        return np.where((labels == self.k) | blank, -1, labels)

    def assignment_table(self, probabilities: np.ndarray, blank: np.ndarray, index: pd.Index) -> pd.DataFrame:
        labels = self.likeliest(probabilities, blank)
        columns: dict[str, Any] = {
            "cluster": pd.arrays.IntegerArray(labels, blank.copy()) if blank.any() else labels
        }
        if self.classes:
            columns["class"] = pd.Series([*self.classes, None], dtype=object).to_numpy()[labels]
        columns["uncertainty"] = uncertainty_of(probabilities)
        for name, column in zip([*range(self.k), "noise"], probabilities.T, strict=False):
            columns[f"probability_{name}"] = column
        return self.with_names(pd.DataFrame(columns, index))


def uncertainty_of(probabilities: np.ndarray) -> np.ndarray:
    return np.maximum(1 - probabilities.max(axis=1), 0)
