"""mixzoo as a scikit-learn estimator."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from mixzoo.answers.answer import Answer
from mixzoo.fitting.clustering import find_clusters
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.settings import Settings
from mixzoo.models.building import build_spec
from mixzoo.results.verdict import issue_warnings

_DEFAULTS = {"family": "t", "draws": 1000, "tune": 1000}


class MixtureClusterer(ClusterMixin, BaseEstimator):
    """A mixture of `k` components of one family, for pipelines and grid searches.

    Parameters
    ----------
    k : int or "auto", default 2
        The number of components; `n_clusters` is another name for it. "auto" finds clusters as `mixzoo.cluster`
        does. If `family`, `covariance`, `draws` and `tune` are left at their defaults, it then chooses those too.
    family : str, default "t"
        As for `mixzoo.mixture`.
    covariance, noise, priors
        As for `mixzoo.mixture`.
    options : dict, optional
        Any other options of `mixzoo.mixture`.
    method, draws, tune, chains, cores
        As for `mixzoo.fit`.
    random_state : int, numpy.random.RandomState or numpy.random.Generator, optional
        Makes the fit repeatable.

    Attributes
    ----------
    labels_ : ndarray
        Each row's cluster; -1 is noise.
    fit_ : Fit
        The full mixture.
    clustering_ : Clustering
        With k="auto", the clusters that its components were joined into.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> clusterer = mixzoo.MixtureClusterer(k=2, draws=50, tune=50, random_state=1).fit(x)
    >>> clusterer.predict([[0, 0], [9, 9]])
    array([0, 1])
    """

    def __init__(
        self,
        k: int | str = 2,
        family: str = "t",
        *,
        covariance: str = "pooled",
        noise: bool = False,
        priors: Any = None,
        options: dict[str, Any] | None = None,
        method: str = "mcmc",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.k = k
        self.family = family
        self.covariance = covariance
        self.noise = noise
        self.priors = priors
        self.options = options
        self.method = method
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.cores = cores
        self.random_state = random_state

    @property
    def n_clusters(self) -> int | str:
        """scikit-learn's name for `k`."""
        return self.k

    @n_clusters.setter
    def n_clusters(self, k: int | str) -> None:
        self.k = k

    def set_params(self, **params: Any) -> "MixtureClusterer":
        """Set arguments by name; `n_clusters` sets `k`."""
        return super().set_params(
            **{"k" if name == "n_clusters" else name: value for name, value in params.items()}
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _validated(self, X: Any, reset: bool = False) -> np.ndarray:
        if not reset:
            check_is_fitted(self)
        least = 2 if reset else 1
        return validate_data(
            self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan", ensure_min_samples=least
        )

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "MixtureClusterer":
        """Cluster the rows of `X`. `y` is ignored, and `sample_weight` is the option `counts`."""
        values = self._validated(X, reset=True)
        options = {
            "covariance": self.covariance,
            "noise": self.noise,
            "priors": self.priors,
            "counts": sample_weight,
            "categorical": None,
            **(self.options or {}),
        }
        if options["categorical"] not in (None, "auto"):
            raise ValueError(
                "The estimator takes numeric columns only. For categorical=, use mixzoo.cluster."
            )
        data = X if hasattr(self, "feature_names_in_") else values
        if isinstance(self.k, str) and self.k == "auto":
            if options["covariance"] == "pooled":  # so that wide data gets factors
                del options["covariance"]
            options |= {
                name: getattr(self, name) for name, usual in _DEFAULTS.items() if getattr(self, name) != usual
            }
            options |= {name: getattr(self, name) for name in ("method", "chains", "cores")}
            self.clustering_ = find_clusters(
                data, None, options | {"random_seed": self.random_state}, lambda **_: None
            )
            self.fit_ = self.clustering_.fit
        else:
            settings = Settings(
                self.draws, self.tune, self.chains, self.cores, self.random_state, False, self.method
            )
            self.fit_ = fit_spec(build_spec(data, self.k, self.family, options), settings)
            self.__dict__.pop("clustering_", None)
        self.labels_ = self._answer.labels
        issue_warnings(self._answer.warnings)
        return self

    @property
    def _answer(self) -> Answer:
        return getattr(self, "clustering_", self.fit_)

    def predict(self, X: Any) -> np.ndarray:
        """The cluster of each row of `X`; -1 is noise."""
        rows = self._validated(X)
        return self._answer.predict(rows)

    def predict_proba(self, X: Any) -> np.ndarray:
        """The memberships of each row of `X`. Noise is an extra last column."""
        rows = self._validated(X)
        return self._answer.predict_proba(rows)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log predictive density of each row of `X`."""
        rows = self._validated(X)
        return self.fit_.score_samples(rows)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log predictive density of the rows."""
        return float(self.score_samples(X).mean())
