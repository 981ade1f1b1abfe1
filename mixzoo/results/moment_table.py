"""Each component's mean and spread in the data's units, whatever its family's parameters mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.models.memory import require_memory
from mixzoo.models.moments import TrueMoments, normal_mixture_moments
from mixzoo.models.simulation import outer
from mixzoo.results.abundance import INTERVAL
from mixzoo.results.posterior import Posterior

_MOST_DRAWS, _FEWEST_DRAWS = 1000, 24
_MOST_VARIANCES, _MOST_COVARIANCES = 2_000_000, 40_000  # over all draws
_ABSENT = 1e300  # stands for a moment that does not exist, when draws are ranked


def _each_draw(posterior: Posterior, matrices: bool) -> Iterator[TrueMoments]:
    """Under a warp, the matrices are of each column over a unit of its own."""
    spec = posterior.spec
    spec.table.require_measurements("A table of moments")
    wanted = _MOST_COVARIANCES // spec.d if matrices else _MOST_VARIANCES
    most = int(np.clip(wanted // (spec.k * spec.d), _FEWEST_DRAWS, _MOST_DRAWS))
    step = (
        len(posterior.thinned) // most
    )  # with many rows those are few, though a moment costs nothing by row
    for flat in posterior.thinned[::step] if step else posterior.affordable(most * spec.n * 1e6, most):
        parameters, unit = posterior._accurate_components(flat)
        if spec.family.moments:
            found = spec.family.moments(parameters, matrices)
        else:
            found = normal_mixture_moments(*parameters[:4], spec.parts.law.kernels, matrices)
        yield found._replace(means=found.means * unit, variances=found.variances * unit**2)


@dataclass(frozen=True, eq=False)
class MomentDraws:
    """(draws, k, d) each, and NaN where a draw's tails are too heavy for the moment to exist."""

    means: np.ndarray
    sds: np.ndarray

    @classmethod
    def of(cls, posterior: Posterior) -> "MomentDraws":
        means, variances, _ = zip(*_each_draw(posterior, False), strict=True)
        return cls(np.array(means), np.sqrt(variances))

    def mean_quantiles(self, levels: list[float]) -> np.ndarray:
        """Among the draws that have a mean, if most do."""
        absent = np.isnan(self.means).mean(axis=0) >= 0.5
        if not np.isnan(self.means).any():
            return np.quantile(self.means, levels, axis=0)
        return np.where(absent, np.nan, np.nanquantile(np.where(absent, 0.0, self.means), levels, axis=0))

    def sd_quantiles(self, levels: list[float]) -> np.ndarray:
        """One that does not exist ranks as infinite."""
        found = np.quantile(np.nan_to_num(self.sds, nan=_ABSENT), levels, axis=0, method="higher")
        return np.where(found < _ABSENT, found, np.nan)

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean; or the median, where some draws have none."""
        average = self.means.mean(axis=0)
        return np.where(np.isnan(average), self.mean_quantiles([0.5])[0], average)

    @property
    def sd(self) -> np.ndarray:
        """The root of the variance's posterior mean; or the median, where some draws have none."""
        average = np.sqrt((self.sds**2).mean(axis=0))
        return np.where(np.isnan(average), self.sd_quantiles([0.5])[0], average)


def _notes(draws: MomentDraws) -> np.ndarray:
    """(k,) for the components that lack a figure. Whether a moment exists does not depend on the column."""
    notes = []
    for no_mean, no_sd in zip(
        *(np.isnan(each[..., 0]).mean(axis=0) for each in (draws.means, draws.sds)), strict=True
    ):
        lacking = {"mean": no_mean, "sd": no_sd} if no_mean >= 1 - INTERVAL[1] else {"sd": no_sd}
        shares = [name + f" in {share:.0%} of the draws" * bool(share < 1) for name, share in lacking.items()]
        notes.append(f"The tails are so heavy that there is no {', and no '.join(shares)}.")
    return np.array(notes, object)


def moment_table(posterior: Posterior, draws: MomentDraws, intervals: bool) -> pd.DataFrame:
    spec, levels = posterior.spec, list(INTERVAL)
    names = [f"{moment}{end}" for moment in ("mean", "sd") for end in ("", "_lower", "_upper")]
    figures = np.array([draws.mean, *draws.mean_quantiles(levels), draws.sd, *draws.sd_quantiles(levels)])
    figures[3:, np.isnan(figures[3])] = np.nan  # no interval without its estimate
    lacking = np.isnan(figures).any(axis=(0, 2))
    keys = {"component": np.arange(spec.k).repeat(spec.d), "column": np.tile(spec.table.columns, spec.k)}
    table = pd.DataFrame(keys | dict(zip(names, figures.reshape(len(names), -1), strict=True)))
    if not intervals:
        table[[name for name in names if "_" in name]] = np.nan
    return table.assign(note=np.where(lacking, _notes(draws), "").repeat(spec.d)) if lacking.any() else table


def absence_cautions(table: pd.DataFrame) -> list[str]:
    """For the components without a mean or an sd. An open interval has only its note."""
    absent = table[table["sd"].isna()].drop_duplicates("component")
    return [
        f"Component {row['component']} has NaN among its moments. {row['note']} Describe it by medians, as the "
        "printed fit does."
        for row in absent.to_dict("records")
    ]


def covariance_matrices(posterior: Posterior, draws: MomentDraws) -> xr.DataArray:
    """The table's sds with the posterior mean of the correlations, so that the two agree."""
    spec = posterior.spec
    request = f"A covariance matrix of {spec.d:,} columns for each component"
    require_memory(6 * 8 * spec.k * spec.d**2, request, "moments() gives each column's sd without them.")
    total, count = np.zeros((spec.k, spec.d, spec.d)), np.zeros(spec.k)
    for *_, matrices in _each_draw(posterior, True):
        assert matrices is not None
        total += np.nan_to_num(matrices / outer(np.sqrt(np.einsum("kii->ki", matrices))))
        count += np.isfinite(matrices[:, 0, 0])
    with np.errstate(invalid="ignore"):
        values = total / count[:, None, None] * outer(draws.sd)
    dims = ("component", "feature", "feature_bis")
    return xr.DataArray(values, {dim: list(spec.coords[dim]) for dim in dims}, dims, "covariance")
