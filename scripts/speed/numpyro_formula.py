"""The NumPyro twin of scripts/stan/formula.stan, in the same coordinates."""

from typing import Any

import jax
import numpy as np
import numpyro
from jax import numpy as jnp
from numpyro import distributions as dist
from numpyro.distributions import constraints

from numpyro_large import flat, many
from numpyro_models import Data, Model


def own_parameters(data: Data) -> list[Any]:
    name, own = data["name"], []
    if name in ("gaussian", "student"):
        own.append(numpyro.sample("sigma", dist.HalfNormal(data["scale"])))
    if name in ("student", "negative-binomial", "gamma", "beta", "weibull"):
        own.append(numpyro.sample("further", dist.Gamma(*data["further_prior"])))
    if name == "zero-inflated-poisson":
        own.append(numpyro.sample("zero", dist.Beta(*data["further_prior"])))
    return own


def group_term(data: Data) -> tuple[Any, list[Any]]:
    """Each row's effect, and what is reported."""
    width, codes = data["width"], np.array(data["level_of_row"]) - 1
    sds = many("sds", dist.HalfNormal(data["scale"]), width)
    raw = many("raw", dist.Normal(), width, data["levels"])
    effects, correlations = [sds[0] * raw[0]], []
    if width == 2:
        correlation = 2 * numpyro.sample("share", dist.Beta(*data["further_prior"])) - 1
        effects.append(sds[1] * (correlation * raw[0] + jnp.sqrt(1 - correlation**2) * raw[1]))
        correlations.append(correlation)
    total = sum(own[codes] * np.array(z) for own, z in zip(effects, data["z"], strict=True))
    return total, [sds, *correlations, *effects]


def log_likelihood(data: Data, eta: Any, own: list[Any]) -> Any:
    y, companions = np.array(data["y"]), np.array(data["companions"])
    counts = y.astype(int)
    match data["name"]:
        case "gaussian":
            return dist.Normal(eta, own[0]).log_prob(y)
        case "student":
            return dist.StudentT(own[1], eta, own[0]).log_prob(y)
        case "logit" | "binomial":
            return y * eta - companions * jax.nn.softplus(eta)
        case "negative-binomial":
            return dist.NegativeBinomial2(jnp.exp(eta), own[0]).log_prob(counts)
        case "zero-inflated-poisson":
            of_count = jnp.log1p(-own[0]) + y * eta - jnp.exp(eta)
            return jnp.where(y == 0, jnp.logaddexp(jnp.log(own[0]), of_count), of_count)
        case "gamma":
            return dist.Gamma(own[0], own[0] * jnp.exp(-eta)).log_prob(y)
        case "beta":
            return dist.BetaProportion(jax.nn.sigmoid(eta), own[0]).log_prob(y)
        case "weibull":
            log_hazards = own[0] * (np.log(y) - eta)
            return companions * (jnp.log(own[0]) + log_hazards) - jnp.exp(log_hazards)
        case "ordinal":
            return dist.OrderedLogistic(eta, own[0]).log_prob(counts)
        case _:
            return dist.Categorical(logits=jnp.pad(eta, ((0, 0), (1, 0)))).log_prob(counts)


def formula(data: Data) -> list[Model]:
    x, wide = np.array(data["x"]), dist.Normal(0.0, data["coefficient_sd"])
    means, others = x.mean(0), data["categories"] - 1
    shape = (others,) if data["name"] == "categorical" else ()

    def model() -> None:
        slopes, own = many("slopes", wide, data["columns"], *shape), own_parameters(data)
        eta = (x - means) @ slopes
        if data["name"] == "ordinal":
            rising = dist.ImproperUniform(constraints.ordered_vector, (), (others,))
            own = [numpyro.sample("centred_cuts", rising)]
            stated = own[0] + means @ slopes
            reported = [slopes, stated]
        else:
            level = flat("level", *shape)
            eta, stated = eta + level, level - means @ slopes
            reported = [jnp.concatenate([stated[None], slopes]).T, *own]
        if data["width"] > 0:
            effects, of_groups = group_term(data)
            eta, reported = eta + effects, reported + of_groups
        numpyro.factor("all", wide.log_prob(stated).sum() + log_likelihood(data, eta, own).sum())
        numpyro.deterministic("reported", jnp.concatenate([jnp.ravel(part) for part in reported]))

    return [model]
