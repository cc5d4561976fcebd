"""The mixture, factor and topic models as scikit-learn estimators. This needs scikit-learn.

Each keeps its `elbo.Fit` as `fit_`, with the verdict and the draws. `X` can have no gaps.
"""

import numbers
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array
from scipy.special import logsumexp
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from . import _models
from ._columns import Numbers
from ._fit import Fit

__all__ = ["GaussianMixture", "LatentDirichletAllocation", "PoissonFactorization"]

# Draws over which a row's probabilities are averaged.
AVERAGED = 100
# The same number for every row, as scikit-learn's NMF allows by default.
EM_STEPS = 200


def _log_density(gaps: Numbers, scale: Numbers) -> Any:
    """A normal's, up to a constant. `scale` is its sds, or its covariance's Cholesky factor."""
    if scale.ndim == 1:
        return -np.log(scale).sum() - 0.5 * np.square(gaps / scale).sum(axis=1)
    whitened = solve_triangular(scale, gaps.T, lower=True)
    return -np.log(np.diag(scale)).sum() - 0.5 * np.square(whitened).sum(axis=0)


class _Estimator(BaseEstimator):  # type: ignore[misc]
    n_components: int
    random_state: Any

    def _options(self) -> dict[str, Any]:
        """Each parameter under the name that the functions give it."""
        options = self.get_params()
        seed, jobs = options.pop("random_state"), options.pop("n_jobs")
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        renamed = {"n_components": "k", "n_init": "restarts", "max_iter": "max_iterations"}
        options = {renamed.get(name, name): value for name, value in options.items()}
        return {**options, "seed": seed, "threads": None if jobs == -1 else jobs}

    def _keep(self, fit: Fit) -> None:
        self.fit_, self.verdict_, self.lower_bound_ = fit, fit.verdict, fit.elbo
        self.converged_, self.n_iter_ = fit.verdict != "not-converged", fit._json["iterations"]


class GaussianMixture(DensityMixin, _Estimator):  # type: ignore[misc]
    """`elbo.mixture`. `weights_`, `means_` and `covariances_` are posterior means."""

    def __init__(
        self,
        n_components: int = 1,
        *,
        model: str | None = None,
        method: str | None = None,
        batch_size: int | None = None,
        n_init: int | None = None,
        max_iter: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components, self.model, self.method = n_components, model, method
        self.batch_size, self.n_init, self.max_iter = batch_size, n_init, max_iter
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fits the rows of `X`."""
        rows = validate_data(self, X, dtype=float, ensure_min_samples=2)
        self._keep(_models.mixture(rows, **self._options()))
        self.weights_, self.means_ = self.fit_._mean("weight"), self.fit_._mean("mean")
        if self.model == "full":
            self.covariances_ = self.fit_._mean("cov")
        else:
            self.covariances_ = np.square(self.fit_["sd"]).mean(axis=0)
        return self

    def _rows(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False)

    def predict_proba(self, X: Any) -> Numbers:
        """The probability that each row is from each component, over the posterior."""
        rows = self._rows(X)
        weights, means = self.fit_["weight"], self.fit_["mean"]
        scales = np.linalg.cholesky(self.fit_["cov"]) if self.model == "full" else self.fit_["sd"]
        total = np.full((len(rows), weights.shape[1]), -np.inf)
        for draw in range(0, len(weights), max(1, len(weights) // AVERAGED)):
            own = zip(means[draw], scales[draw], strict=True)
            densities = np.transpose([_log_density(rows - mean, scale) for mean, scale in own])
            with np.errstate(divide="ignore"):
                total = np.logaddexp(total, np.log(weights[draw]) + densities)
        return np.asarray(np.exp(total - logsumexp(total, axis=1, keepdims=True)))

    def predict(self, X: Any) -> Any:
        """Each row's likeliest component, counting from 0."""
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: Any, y: Any = None) -> Any:
        """Fits `X`, and gives the components of its rows."""
        return self.fit(X).predict(X)

    def score_samples(self, X: Any) -> Numbers:
        """The log of each row's posterior predictive density."""
        rows = self._rows(X)
        return self.fit_._predicted(rows)[1][:, 0]

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`."""
        return float(self.score_samples(X).mean())


class _OfCounts(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Estimator):  # type: ignore[misc]
    components_: Numbers

    def _counts(self, X: Any, reset: bool) -> Any:
        if not reset:
            check_is_fitted(self)
        counts = validate_data(self, X, dtype=float, accept_sparse="csr", reset=reset)
        check_non_negative(counts, type(self).__name__)
        return counts

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        # The only tag by which scikit-learn's checks give whole numbers.
        tags.input_tags.categorical = True
        return tags


class PoissonFactorization(_OfCounts):
    """`elbo.factor`. Counts have about the means `transform(X) @ components_`."""

    def __init__(
        self,
        n_components: int = 2,
        *,
        model: str = "gamma-poisson",
        batch_size: int | None = None,
        n_init: int | None = None,
        max_iter: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components, self.model = n_components, model
        self.batch_size, self.n_init, self.max_iter = batch_size, n_init, max_iter
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fits the counts `X`, which may be sparse."""
        self._keep(_models.factor(self._counts(X, reset=True), **self._options()))
        loadings = self.fit_._fitted.loadings()
        if loadings is None:
            self.components_ = self.fit_._mean("beta").T
        else:
            self.components_ = np.frombuffer(loadings).reshape(self.n_features_in_, -1).T
        return self

    def transform(self, X: Any) -> Numbers:
        """Each row's likeliest weights on `components_`, which depend on no other row."""
        counts = csr_array(self._counts(X, reset=False))
        rows = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
        factors, totals = self.components_.T, self.components_.sum(axis=1)
        weights = np.ones((counts.shape[0], len(totals)))
        of_cells, ratios = factors[counts.indices], counts.copy()
        for _ in range(EM_STEPS):
            expected = np.einsum("ck,ck->c", weights[rows], of_cells)
            ratios.data = counts.data / np.maximum(expected, np.finfo(float).tiny)
            weights *= ratios @ factors / totals
        return weights

    def inverse_transform(self, X: Any) -> Numbers:
        """The expected counts of rows with the weights `X`."""
        check_is_fitted(self)
        return np.asarray(np.dot(X, self.components_))


class LatentDirichletAllocation(_OfCounts):
    """`elbo.topics`. Each row of `components_` is a topic's mean probabilities of the terms."""

    def __init__(
        self,
        n_components: int = 10,
        *,
        method: str | None = None,
        batch_size: int | None = None,
        n_init: int | None = None,
        max_iter: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components, self.method = n_components, method
        self.batch_size, self.n_init, self.max_iter = batch_size, n_init, max_iter
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fits the counts `X`, with a row for each document. They may be sparse."""
        counts = self._counts(X, reset=True)
        numbered = [f"V{term + 1}" for term in range(counts.shape[1])]
        terms = getattr(self, "feature_names_in_", numbered)
        self._keep(_models.topics(counts, vocab=terms, **self._options()))
        self.components_ = self.fit_._mean("topic")
        return self

    def transform(self, X: Any) -> Numbers:
        """Each document's proportions of the topics."""
        counts = self._counts(X, reset=False)
        return self.fit_._predicted(counts)[1]
