import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import elbo
from elbo.estimators import GaussianMixture, LatentDirichletAllocation, PoissonFactorization

pytestmark = pytest.mark.filterwarnings("ignore::elbo.FitWarning")

TEXTS = ["The cat and the dog chase a cat.", "Tax law:\na bank pays the tax!"] * 20


def means(fit):
    return [row["mean"] for row in (fit if isinstance(fit, dict) else fit.to_dict())["parameters"]]


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    factors = [[30, 30, 30, 0, 0, 0], [0, 0, 0, 20, 20, 20]]
    return rng.poisson(rng.gamma(1, size=(30, 2)) @ factors)


def test_a_mixture_is_that_of_the_command(data, command):
    frame = pd.read_csv(data / "geyser.csv")
    expected = command("mixture", data / "geyser.csv", "-k", 3, "--seed", 1, "--json")
    fit = elbo.mixture(frame, 3, seed=1)
    assert means(fit) == means(expected) == means(elbo.mixture(frame.to_numpy(), 3, seed=1))
    assert list(fit.to_arviz().posterior["mean"].column) == list(frame)


def test_sparse_counts_are_fitted_as_dense_ones(counts):
    for model in (elbo.factor, elbo.topics):
        dense = model(counts, 2)
        assert means(model(sparse.csr_array(counts), 2)) == pytest.approx(means(dense))
        named = pd.DataFrame(counts, columns=list("abcdef"))
        assert means(model(named, 2)) == pytest.approx(means(dense))
        assert dense.predict(sparse.csc_matrix(counts[:3])).equals(dense.predict(counts[:3]))


def test_texts_keep_their_places():
    fit = elbo.topics(TEXTS, 2)
    shares = fit.predict(["", "cat dog cat", None, "tax bank tax", ""])["topic1"]
    assert shares[0] == shares[2] == shares[4] and abs(shares[1] - shares[3]) > 0.7
    assert "tax" in fit.to_arviz().posterior["topic"].term


def test_estimators_recover_what_made_the_data(counts):
    rows = np.random.default_rng(0).normal([[0, 0], [8, 4]] * 200)
    mixture = GaussianMixture(2).fit(rows)
    assert np.sort(mixture.means_, axis=0) == pytest.approx(np.array([[0, 0], [8, 4]]), abs=0.2)
    assert len(set(mixture.predict(rows[::2]))) == 1
    assert mixture.score(rows) == pytest.approx(-np.log(4 * np.pi * np.e), abs=0.1)

    factors = PoissonFactorization(2).fit(counts)
    expected = factors.inverse_transform(factors.transform(counts))
    assert np.mean((counts - expected) ** 2 / (expected + 1)) < 1

    shares = make_pipeline(CountVectorizer(), LatentDirichletAllocation(2)).fit_transform(TEXTS)
    assert abs(shares[0, 0] - shares[1, 0]) > 0.7


def test_full_covariances_and_the_number_of_components_are_found():
    tilted = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 800)
    rows = tilted + [[0, 0], [4, -4]] * 400
    assert elbo.mixture(rows, range(1, 4), model="full")["weight"].shape[1] == 2
    mixture = GaussianMixture(2, model="full").fit(rows)
    assert mixture.covariances_[:, 0, 1] == pytest.approx([0.9, 0.9], abs=0.2)
    assert {*mixture.predict(rows[::2])} ^ {*mixture.predict(rows[1::2])} == {0, 1}
    with pytest.raises(elbo.InputError, match="consecutive"):
        elbo.mixture(rows, range(2, 8, 2))


def test_a_factorisation_recommends_and_a_wide_one_keeps_every_column(counts):
    named = pd.DataFrame(counts, columns=list("abcdef"))
    row = pd.DataFrame([[30, 30, 0, 0, 0, 0]], columns=named.columns)
    assert elbo.factor(named, 2).recommend(row, 1) == [["c"]]
    wide = PoissonFactorization(2).fit(np.tile(counts, 2600))
    assert wide.components_[:, :6] == pytest.approx(wide.components_[:, -6:], rel=0.05, abs=1e-3)


@parametrize_with_checks(
    [GaussianMixture(2), LatentDirichletAllocation(2), PoissonFactorization(2, max_iter=50)]
)
def test_the_conventions_of_scikit_learn(estimator, check):
    check(estimator)
