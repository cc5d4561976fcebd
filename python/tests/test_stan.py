import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import elbo

stanli = pytest.importorskip("stanli")

CONJUGATE = """
data { int N; array[N] int y; matrix[2, 3] centre; }
parameters { real<lower=0> rate; array[2] vector[3] grid; }
transformed parameters { real twice = 2 * rate; vector[40] scratch; }
model {
  rate ~ gamma(2, 1);
  y ~ poisson(rate);
  for (i in 1:2) grid[i] ~ normal(centre[i], 1);
}
generated quantities { int next = poisson_rng(rate); real corner = grid[2, 1]; }
"""
DATA = {"N": 3, "y": np.array([2.0, 4, 3]), "centre": np.arange(6).reshape(2, 3) + 0.5}


@pytest.fixture
def program(tmp_path):
    def written(code, name="model.stan"):
        (tmp_path / name).write_text(code)
        return tmp_path / name

    return written


def test_every_block_comes_back_with_its_exact_posterior(program, command, monkeypatch):
    fit = elbo.stan(program(CONJUGATE), DATA, seed=5)
    rate = stats.gamma(11, scale=1 / 4)
    assert fit.verdict == "reliable"
    assert fit.names == ["rate", "grid", "twice", "scratch", "next", "corner"]
    assert fit["rate"].mean() == pytest.approx(rate.mean(), abs=0.08)
    assert fit["next"].var() == pytest.approx(rate.mean() + rate.var(), rel=0.12)
    assert fit["grid"].mean(axis=0) == pytest.approx(DATA["centre"], abs=0.12)
    assert np.allclose(fit["twice"], 2 * fit["rate"])
    assert np.allclose(fit["corner"], fit["grid[2,1]"])
    assert "scratch[1]" not in str(fit) and "scratch[1]" in fit.table(all=True)
    assert "corner" in fit.report()

    plain = {"N": 3, "y": [2, 4, 3], "centre": DATA["centre"].tolist()}
    monkeypatch.setenv("ELBO_STANLI", str(Path(stanli.__file__).parent))
    files = program(CONJUGATE), program(json.dumps(plain), "data.json")
    theirs = command("stan", *files, "--seed", 5, "--threads", 1, "--json")
    assert theirs["parameters"] == fit.to_dict()["parameters"]


def test_a_rejected_point_has_no_density(program):
    program('void require(real x) { if (x < 40) reject("too low: ", x); }', "limit.stan")
    file = program("""
        functions {
        #include limit.stan
        }
        parameters { real x; } model { require(x); x ~ normal(45, 1); }""")
    for options in ({}, {"init": {"x": 44}}):
        assert elbo.stan(file, **options)["x"].mean() == pytest.approx(45, abs=0.1)
    with pytest.raises(elbo.InputError, match="too low: 3"):
        elbo.stan(file, init={"x": 3})


def test_failed_generated_quantities_leave_the_fit(program):
    code = "parameters { real x; } /* generated quantities */ model { x ~ normal(0, 1); }"
    file = program(code + "generated quantities { real y = normal_rng(0, x); }")
    with pytest.warns(elbo.FitWarning, match="generated quantities failed in"):
        fit = elbo.stan(file)
    assert fit.verdict == "reliable" and np.array_equal(np.isnan(fit["y"]), fit["x"] < 0)


def test_programs_are_fitted_side_by_side(program):
    file = program(CONJUGATE)
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: elbo.stan(file, DATA)["next"], range(3))
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize(
    "code, data, words",
    [
        ("parameters {\n real x\n}", {}, "model.stan: Syntax error at line [23].*Expected"),
        (CONJUGATE, {"N": 3, "y": [1, 2, 3]}, "has no variable `centre`"),
        (CONJUGATE, {**DATA, "N": 2}, "dimension.*name=y"),
        (CONJUGATE, {**DATA, "y": [1, 2, -3]}, "rejects every point.*-3"),
        ("data { tuple(int, real) t; }", {"t": {"1": [1, 2], "2": 1}}, "does not suit"),
        ("generated quantities { real x = 1; }", {}, "no parameters"),
    ],
)
def test_each_fault_names_its_cause(program, code, data, words):
    with pytest.raises((elbo.InputError, elbo.FitError), match=words):
        elbo.stan(program(code), data)


def test_effects_that_are_not_gaussian_are_found_and_fitted(program):
    """The counts of each group pull on its effect alone, so quadrature gives every answer."""
    file = program("""
        data { array[30] int y; }
        parameters { real<lower=0> sd; vector[30] z; }
        model { sd ~ normal(0, 1); z ~ std_normal(); y ~ poisson_log(1 + sd * z); }""")
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.exp(1 + 0.7 * rng.normal(size=30)))
    fit = elbo.stan(file, {"y": counts})
    assert fit.verdict == "reliable" and fit.method.startswith("sparse Gaussian")
    sd, z = np.linspace(0.005, 2.5, 250), np.linspace(-6, 6, 400)
    likelihoods = stats.poisson.pmf(counts[:, None, None], np.exp(1 + np.outer(sd, z)))
    weights = (likelihoods @ stats.norm.pdf(z)).prod(axis=0) * stats.norm.pdf(sd)
    mean = np.average(sd, weights=weights)
    spread = np.sqrt(np.average((sd - mean) ** 2, weights=weights))
    assert fit["sd"].mean() == pytest.approx(mean, abs=0.15 * spread)
    assert fit["sd"].std() == pytest.approx(spread, rel=0.12)


def test_the_sd_of_a_few_effects_governs_beside_that_of_many(program):
    """Two sets of counts that share nothing, so quadrature gives each sd."""
    file = program("""
        data { array[30] int y; array[6] int w; }
        parameters { real<lower=0, upper=50> s, t; vector[30] a; vector[6] b; }
        model {
          s ~ normal(0, 1); a ~ normal(0, s); y ~ poisson_log(2 + a);
          t ~ normal(0, 1); b ~ normal(0, t); w ~ poisson_log(2 + b);
        }""")
    rng = np.random.default_rng(2)
    many, few = rng.poisson(np.exp(2 + 0.7 * rng.normal(size=30))), np.array([7, 9, 6, 8, 5, 10])
    fit = elbo.stan(file, {"y": many, "w": few})
    assert fit.verdict == "reliable" and fit.method.startswith("sparse Gaussian")
    sd, z = np.linspace(0.002, 2.5, 600), np.linspace(-6, 6, 400)
    for name, counts in [("s", many), ("t", few)]:
        likelihoods = stats.poisson.pmf(counts[:, None, None], np.exp(2 + np.outer(sd, z)))
        weights = (likelihoods @ stats.norm.pdf(z)).prod(axis=0) * stats.norm.pdf(sd)
        exact = np.interp([0.1, 0.5, 0.9], weights.cumsum() / weights.sum(), sd)
        assert np.quantile(fit[name], [0.1, 0.5, 0.9]) == pytest.approx(exact, abs=0.04)


def test_an_ode_is_fitted_without_making_it_stiff(program):
    code = """
    functions { vector slope(real t, vector z, real rate) { return -rate * z; } }
    data { array[5] real times; vector[5] y; }
    parameters { real<lower=0> rate; }
    model {
      rate ~ lognormal(0, 1);
      y ~ normal(to_vector(ode_rk45(slope, [1]', 0, times, rate)[:, 1]), 0.03);
    }
    """
    times, y = np.arange(1.0, 6), np.array([0.62, 0.35, 0.24, 0.12, 0.09])
    fit = elbo.stan(program(code), {"times": times, "y": y})
    rates = np.linspace(0.2, 1, 2001)
    weights = stats.norm.pdf(y, np.exp(-np.outer(rates, times)), 0.03).prod(axis=1)
    weights *= stats.lognorm.pdf(rates, 1)
    mean = np.average(rates, weights=weights)
    sd = np.sqrt(np.average((rates - mean) ** 2, weights=weights))
    assert fit.verdict == "reliable"
    assert "solves an ODE" in str(fit)
    assert fit["rate"].mean() == pytest.approx(mean, abs=0.1 * sd)
    assert fit["rate"].std() == pytest.approx(sd, rel=0.1)
