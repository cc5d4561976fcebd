"""The NumPyro twins of the large programs in scripts/stan, in the same coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from jax import numpy as jnp
from numpyro import distributions as dist
from numpyro.distributions import constraints

from numpyro_models import Data, Model


def many(name: str, prior: Any, *shape: int) -> Any:
    return numpyro.sample(name, prior.expand(shape).to_event())


def flat(name: str, *shape: int) -> Any:
    return numpyro.sample(name, dist.ImproperUniform(constraints.real, (), shape))


def radon(data: Data) -> list[Model]:
    county, floor, y = np.array(data["county"]) - 1, np.array(data["floor"]), np.array(data["y"])

    def model() -> None:
        mu, tau = many("mu", dist.Normal(0.0, 10.0), 2), many("tau", dist.HalfNormal(), 2)
        sigma = numpyro.sample("sigma", dist.HalfNormal())
        rho = numpyro.sample("rho", dist.Uniform(-1.0, 1.0))
        intercepts, slopes = flat("effects", data["J"], 2).T
        expected = mu[1] + rho * tau[1] / tau[0] * (intercepts - mu[0])
        prior = dist.Normal(mu[0], tau[0]).log_prob(intercepts)
        prior += dist.Normal(expected, tau[1] * jnp.sqrt(1 - rho**2)).log_prob(slopes)
        numpyro.factor("priors", prior.sum() + jnp.log1p(-(rho**2)))
        mean = intercepts[county] + slopes[county] * floor
        numpyro.sample("y", dist.Normal(mean, sigma).to_event(), obs=y)

    return [model]


def irt(data: Data) -> list[Model]:
    y = np.array(data["y"], dtype=float)

    def model() -> None:
        mu_b = numpyro.sample("mu_b", dist.Normal(0.0, 5.0))
        sigma_a = numpyro.sample("sigma_a", dist.HalfNormal())
        sigma_b = numpyro.sample("sigma_b", dist.HalfNormal(2.0))
        theta = many("theta", dist.Normal(), data["N"])
        a = many("a", dist.LogNormal(0.0, sigma_a), data["items"])
        logits = a * (theta[:, None] - many("b", dist.Normal(mu_b, sigma_b), data["items"]))
        numpyro.factor("y", (y * logits - jax.nn.softplus(logits)).sum())

    return [model]


def in_a_loop(phi: Any, steps: Any) -> Any:
    return jax.lax.scan(lambda before, step: (phi * before + step,) * 2, 0.0, steps)[1]


def by_doubling(phi: Any, steps: Any) -> Any:
    def join(first: Any, second: Any) -> Any:
        return first[0] * second[0], second[0] * first[1] + second[1]

    return jax.lax.associative_scan(join, (jnp.full_like(steps, phi), steps))[1]


def volatility(data: Data) -> list[Model]:
    squares = np.square(data["y"])

    def model(accumulate: Callable[[Any, Any], Any]) -> None:
        mu = numpyro.sample("mu", dist.Normal(0.0, 5.0))
        phi = numpyro.sample("phi", dist.Uniform(-1.0, 1.0))
        steps = numpyro.sample("sigma", dist.HalfNormal()) * many("z", dist.Normal(), data["N"])
        steps = steps.at[0].divide(jnp.sqrt(1 - phi**2))
        h = numpyro.deterministic("h", mu + accumulate(phi, steps))
        numpyro.factor("y", -0.5 * (h + squares * jnp.exp(-h)).sum())

    return [partial(model, in_a_loop), partial(model, by_doubling)]


def traffic(data: Data) -> list[Model]:
    one, other = np.array(data["node1"]) - 1, np.array(data["node2"]) - 1
    y, log_exposure, tracts = np.array(data["y"]), np.log(data["E"]), data["N"]

    def model() -> None:
        beta0 = numpyro.sample("beta0", dist.Normal())
        sigma = numpyro.sample("sigma", dist.HalfNormal())
        rho = numpyro.sample("rho", dist.Beta(0.5, 0.5))
        theta, phi = many("theta", dist.Normal(), tracts), flat("phi", tracts)
        energy = jnp.square(phi[one] - phi[other]).sum() + (phi.sum() / (0.001 * tracts)) ** 2
        effects = jnp.sqrt(1 - rho) * theta + jnp.sqrt(rho / data["scaling_factor"]) * phi
        log_rates = log_exposure + beta0 + sigma * effects
        numpyro.factor("field and counts", (y * log_rates - jnp.exp(log_rates)).sum() - energy / 2)

    return [model]


def horseshoe(data: Data) -> list[Model]:
    x, y = np.array(data["X"]), np.array(data["y"])

    def model() -> None:
        alpha = numpyro.sample("alpha", dist.Normal(150.0, 100.0))
        sigma = numpyro.sample("sigma", dist.HalfNormal(100.0))
        tau = numpyro.sample("tau", dist.HalfCauchy())
        sds = ((tau * many("lambda", dist.HalfCauchy(), data["columns"])) ** -2 + 30.0**-2) ** -0.5
        beta = numpyro.deterministic("beta", sds * many("z", dist.Normal(), data["columns"]))
        numpyro.sample("y", dist.Normal(alpha + x @ beta, sigma).to_event(), obs=y)

    return [model]
