"""Components of any family as the rule sees them: each a weight, a centre and a covariance."""

import numpy as np

from mixzoo.clusters.tree import Rule
from mixzoo.models.low_rank import LowRank
from mixzoo.models.parts.slopes import Regressors
from mixzoo.models.principal import telling_components
from mixzoo.models.scaling import tame_deviations
from mixzoo.models.simulation import outer
from mixzoo.models.spec import Spec
from mixzoo.results.moments import Moments, component_centres, measured_moments, with_categories
from mixzoo.results.view import FitView

_LATENTS = 2000  # simulated for each component
_TAIL = 4.0  # degrees of freedom of a component that others are matched to, so that far ones compare
_MARGIN = 1.0  # in log-density per row, by which another place must suit a component better than its own
_NUMBERS_AT_ONCE = 2**20


def _drift_spreads(mixture: FitView) -> np.ndarray | None:
    """(draws, k, d): each drift times the standard deviation of its latent. Sigma leaves that spread out."""
    spec, family, draws = mixture.spec, mixture.spec.family, mixture.draws
    if not (family.drift and spec.latent):
        return None
    shapes = np.median(draws[family.shape.name].values, axis=(0, 1)) if family.shape else 0.0
    latents = spec.latent.draw(np.random.default_rng(0), np.broadcast_to(shapes, (_LATENTS, spec.k)), spec.d)
    return draws[family.drift].values.reshape(-1, spec.k, spec.d) * latents.std(axis=0)[:, None]


def _projected(mixture: FitView, directions: np.ndarray) -> Moments:
    """A draw that was kept without its loadings takes the covariances of the next that has them."""
    spec, posterior, family = mixture.spec, mixture.posterior, mixture.spec.family
    weights, means = component_centres(mixture.draws, family)
    covariances = np.empty((posterior.chains, posterior.draws, spec.k, *directions.shape[1:] * 2))
    for place in np.ndindex(covariances.shape[:2]):
        values = {name: posterior.values_of(name)[place] for name in spec.dims}
        Sigma = spec.parts.covariance.sigma_of(values)
        assert isinstance(Sigma, LowRank)
        sizes = family.typical_size(values[family.shape.name], spec.d) if family.shape else 1.0
        slopes = family.warp.centres(values["mu"], values)[1] * np.sqrt(sizes)[..., None]
        along = slopes[..., None] * directions
        loadings = along.mT @ Sigma.loadings
        covariances[place] = (along.mT * Sigma.variances[..., None, :]) @ along + loadings @ loadings.mT
    following = posterior.whole.searchsorted(range(mixture.draws.sizes["draw"])).clip(max=posterior.draws - 1)
    return Moments(weights, means @ directions, covariances[:, following].reshape(-1, *covariances.shape[2:]))


def _along_covariates(
    mixture: FitView, regressors: Regressors, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With the slopes as further columns, so that two lines are as far apart as they are on average over the rows."""
    values = {
        name: mixture.draws[name].values for name in mixture.spec.dims if name in ("mu", "center", "lam")
    }
    values = {name: value.reshape(len(means), *value.shape[2:] or [1]) for name, value in values.items()}
    slopes = mixture.draws["slopes"].values.reshape(*means.shape[:2], -1, means.shape[2])
    root = np.linalg.cholesky(np.atleast_2d(np.cov(regressors.terms.T))).T
    slopes = root @ slopes * mixture.spec.family.warp.centres(values["mu"], values)[1][..., None, :]
    blocks = np.eye(1 + len(root))[None, None]
    return np.concatenate([means, slopes.reshape(*means.shape[:2], -1)], axis=2), np.kron(blocks, covariances)


def normal_stand_ins(mixture: FitView) -> Moments:
    """Of every draw. Wide data is seen on its principal components: among so many columns, any sets would part."""
    spec, spreads = mixture.spec, _drift_spreads(mixture)
    with np.errstate(all="ignore"):  # an empty component's draws can be extreme
        if spec.wide:
            directions = (
                telling_components(spec.observed).directions / tame_deviations(spec.observed)[:, None]
            )
            weights, means, covariances = _projected(mixture, directions)
            spreads = None if spreads is None else spreads @ directions
        else:
            weights, means, covariances = measured_moments(mixture.draws, spec.family)
        covariances = covariances if spreads is None else covariances + outer(spreads)
        if regressors := spec.by_row.get(Regressors):
            means, covariances = _along_covariates(mixture, regressors, means, covariances)
        means = spec.periods.gathered(means, weights) if spec.periods else means
        weights, means, covariances = with_categories(mixture.draws, Moments(weights, means, covariances))
        return Moments(weights, means - means[0, weights[0].argmax()], covariances)


def rule_for(spec: Spec, rows: int) -> Rule:
    """For these stand-ins, whose last axes are of categories; see `with_categories`."""
    return Rule.for_rows(
        rows, min(spec.k, sum(len(column.levels) for column in spec.table.categorical)), spec.d
    )


def select(moments: Moments, index: int | np.ndarray) -> Moments:
    return Moments(*(part[index] for part in moments))


def misfits(components: Moments, reference: Moments) -> np.ndarray:
    """(draws, k, k): how ill each component of one reference draw, along the last axis, suits each one's rows."""
    k, d = reference.means.shape
    units = outer(np.sqrt(np.einsum("kii->ki", reference.covariances)))
    sizes, axes = np.linalg.eigh(np.nan_to_num(reference.covariances / units))
    sizes = np.maximum(sizes, 1e-13)
    precisions = (axes / sizes[:, None]) @ axes.mT / units
    pulls = np.matvec(precisions, reference.means)
    squares = (components.covariances + outer(components.means)).reshape(-1, k, d * d)
    distances = squares @ precisions.reshape(k, -1).T - 2 * components.means @ pulls.T
    distances = np.maximum(distances + np.vecdot(pulls, reference.means), 0)
    offsets = np.log(sizes * np.einsum("kii->ki", units)).sum(axis=1) / 2 - np.log(reference.weights + 1e-300)
    return np.nan_to_num(offsets + (_TAIL + d) / 2 * np.log1p(distances / _TAIL), nan=1e300, posinf=1e300)


def counterparts(components: Moments, reference: Moments, allowed: np.ndarray, labelled: int) -> np.ndarray:
    """(draws, k): the `allowed` component of the reference draw whose place each one shares.

    Relabelling mostly sees to it that this is the one of its own number. But a spare component does not stay put: it
    may shape one group in one draw, and another in the next.
    """
    own, found = np.arange(allowed.size), []
    step = max(_NUMBERS_AT_ONCE // (reference.covariances.size + own.size**2), 1)
    for start in range(0, len(components.weights), step):
        with np.errstate(all="ignore"):
            costs = misfits(Moments(*(part[start : start + step] for part in components)), reference)
        costs[:, own, own] -= np.where(own < labelled, np.inf, _MARGIN)
        found.append(np.where(allowed, costs, np.inf).argmin(axis=2))
    return np.concatenate(found)
