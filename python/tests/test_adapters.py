"""Each library's model has a Dirichlet, a gamma and a normal posterior, which are known exactly."""

import numpy as np
import pytest
from scipy import stats

import elbo

VOTES, COUNTS, MEANS = np.array([12, 5, 3]), np.array([2, 4, 3]), np.array([[1.0, 2, 3], [4, 5, 6]])


def check(fit):
    assert fit.verdict == "reliable"
    share, rate = stats.dirichlet(VOTES + 1), stats.gamma(2 + COUNTS.sum(), scale=1 / 4)
    for name, mean, sd in [
        ("share", share.mean(), np.sqrt(share.var())),
        ("rate", rate.mean(), rate.std()),
        ("twice", 2 * rate.mean(), 2 * rate.std()),
        ("grid", MEANS, 1),
    ]:
        assert fit[name].shape[1:] == np.shape(mean)
        assert np.all(abs(fit[name].mean(axis=0) - mean) < 0.15 * sd)
        assert np.allclose(fit[name].std(axis=0), sd, rtol=0.1)
    assert fit.to_arviz().posterior["grid"].dims == ("chain", "draw", "row", "column")


def test_numpyro():
    numpyro = pytest.importorskip("numpyro")
    dist = numpyro.distributions

    def model(votes, counts=None):
        share = numpyro.sample("share", dist.Dirichlet(np.ones(3)))
        rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
        numpyro.deterministic("twice", 2 * rate)
        with numpyro.plate("column", 3), numpyro.plate("row", 2):
            numpyro.sample("grid", dist.Normal(MEANS))
        numpyro.sample("votes", dist.Multinomial(20, share), obs=votes)
        numpyro.sample("counts", dist.Poisson(rate), obs=counts)

    fit = elbo.fit(elbo.from_numpyro(model, VOTES, counts=COUNTS))
    check(fit)
    assert fit.names == ["share", "rate", "twice", "grid"]
    with pytest.raises(elbo.InputError, match="`counts` is discrete"):
        elbo.from_numpyro(model, VOTES)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_pymc():
    pm = pytest.importorskip("pymc")
    with pm.Model(coords={"row": ["a", "b"], "column": [10, 20, 30]}) as model:
        share = pm.Dirichlet("share", np.ones(3))
        rate = pm.Gamma("rate", 2, 1)
        pm.Deterministic("twice", 2 * rate)
        pm.Normal("grid", MEANS, dims=("row", "column"))
        pm.Multinomial("votes", 20, share, observed=VOTES)
        pm.Poisson("counts", rate, observed=COUNTS)

    fit = elbo.fit(model)
    check(fit)
    chosen = fit.to_arviz().posterior["grid"].sel(row="b", column=10)
    assert np.array_equal(chosen[0], fit["grid[b,10]"])
    with model:
        pm.Poisson("unseen", 1)
    with pytest.raises(elbo.InputError, match="`unseen` is discrete"):
        elbo.fit(model)
