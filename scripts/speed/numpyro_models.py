"""The NumPyro twins of the programs in scripts/stan, with the same data and names.

Each function gives every form of its model that might be the fastest. Where elbo's model has the
same coordinates, the sites are in its order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from jax import numpy as jnp
from numpyro import distributions as dist
from numpyro.distributions import constraints

import mixture_numpyro

Model = Callable[[], None]
Data = dict[str, Any]

GAUSSIAN: int = 1
POISSON: int = 2
# Beyond this, a dense matrix of indicators is far slower than gathering, and may not fit in memory.
MOST_DENSE_LEVELS: int = 200


def mixed(data: Data) -> list[Model]:
    x, y, trials = (np.array(data[name], dtype=float) for name in ("x", "y", "trials"))
    level_of_row = np.array(data["level_of_row"]) - 1
    group_of_level = np.array(data["group_of_level"]) - 1
    means = x.mean(axis=0)
    deviations = x - means
    wide = dist.Normal(0.0, data["coefficient_sd"])
    scale = data["scale"]
    scale_prior = dist.Uniform(0.0, scale) if data["uniform_scales"] else dist.HalfNormal(scale)

    def model(by_row: Callable[[Any], Any]) -> None:
        level = numpyro.sample("level", dist.ImproperUniform(constraints.real, (), ()))
        slopes = numpyro.sample("slopes", wide.expand([data["columns"]]).to_event())
        intercept = level - means @ slopes
        numpyro.factor("prior of the intercept", wide.log_prob(intercept))
        numpyro.deterministic("coefficients", jnp.append(intercept, slopes))
        scales = numpyro.sample("sds", scale_prior.expand([data["groups"]]).to_event())
        scales = scales[group_of_level]
        if data["centred"]:
            effects = numpyro.sample("raw", dist.Normal(0.0, scales).to_event())
        else:
            effects = scales * numpyro.sample("raw", dist.Normal().expand(scales.shape).to_event())
        numpyro.deterministic("effects", effects)
        predictor = level + deviations @ slopes + by_row(effects)
        if data["family"] == GAUSSIAN:
            terms = dist.Normal(predictor, numpyro.sample("sigma", scale_prior)).log_prob(y)
        elif data["family"] == POISSON:
            terms = y * predictor - jnp.exp(predictor)
        else:
            terms = y * predictor - trials * jax.nn.softplus(predictor)
        numpyro.factor("y", terms.sum())

    gathered = partial(model, lambda effects: sum(effects[levels] for levels in level_of_row))
    if data["levels"] > MOST_DENSE_LEVELS:
        return [gathered]
    indicators = np.eye(data["levels"])[level_of_row].sum(axis=0)
    return [partial(model, lambda effects: indicators @ effects), gathered]


def ard(data: Data) -> list[Model]:
    x, y = jnp.array(data["x"]), jnp.array(data["y"])

    def model() -> None:
        sigma = jnp.sqrt(numpyro.sample("noise", dist.InverseGamma(1.0, 1.0)))
        alpha = numpyro.sample("alpha", dist.Gamma(1.0, 1.0).expand([data["columns"]]).to_event())
        weights = numpyro.sample("weights", dist.Normal(0.0, sigma / jnp.sqrt(alpha)).to_event())
        level = numpyro.sample("level", dist.Normal(0.0, 10.0))
        numpyro.sample("y", dist.Normal(level + x @ weights, sigma).to_event(), obs=y)

    return [model]


def factorisation(data: Data, rate: float, loadings: Callable[[], Any]) -> list[Model]:
    counts, present = jnp.array(data["counts"]), jnp.array(data["present"])
    constant = float(jax.scipy.special.gammaln(counts + 1).sum())
    prior = dist.Exponential(rate).expand([data["columns"], data["factors"]]).to_event()

    def model() -> None:
        beta = numpyro.sample("beta", prior)
        rates = loadings() @ beta.T
        numpyro.factor("counts", (counts * jnp.log(rates) - present * rates).sum() - constant)

    return [model]


def gamma_poisson(data: Data) -> list[Model]:
    positive = dist.ImproperUniform(constraints.positive, (), (data["rows"], data["factors"]))
    # XLA multiplies by this faster than it takes a cumulative sum.
    accumulate = np.triu(np.ones((data["factors"], data["factors"])))

    def loadings() -> Any:
        theta = numpyro.deterministic("theta", numpyro.sample("gaps", positive) @ accumulate)
        numpyro.factor("prior of theta", -theta.sum())
        return theta

    return factorisation(data, 1.0, loadings)


def dirichlet_exponential(data: Data) -> list[Model]:
    prior = dist.Dirichlet(np.full(data["factors"], 1000.0)).expand([data["rows"]]).to_event()
    return factorisation(data, 0.1, lambda: numpyro.sample("theta", prior))


def log_normal_mixture(data: Data) -> list[Model]:
    return [partial(mixture_numpyro.model, jnp.array(data["points"]), data["components"])]


def conjugate_mixture(data: Data) -> list[Model]:
    """The review's mixture, with its normal-gamma priors and the assignments summed out."""
    points, components = jnp.array(data["points"]), data["components"]
    shape = (components, points.shape[1])

    def model() -> None:
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(components, 1 / components)))
        precisions = numpyro.sample("precisions", dist.Gamma(1.0, 1.0).expand(shape).to_event())
        sds = numpyro.deterministic("sds", precisions**-0.5)
        means = numpyro.sample("means", dist.Normal(0.0, sds).to_event())
        numpyro.factor("points", mixture_numpyro.log_densities(weights, means, sds, points).sum())

    return [model]
