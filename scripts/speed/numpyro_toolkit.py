"""NumPyro's autoencoder, flow and enumeration. Each fit is one loop, compiled beforehand."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import numpyro
from jax import numpy as jnp
from jax.example_libraries import stax
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer import SVI, Trace_ELBO, TraceEnum_ELBO, TraceMeanField_ELBO
from numpyro.infer.autoguide import AutoIAFNormal, AutoNormal

from clocks import Reply

LATENTS: int = 2
DRAWS: int = 16
SCORING_DRAWS: int = 20_000

numpyro.enable_x64()
numpyro.enable_validation(False)


def timed(run: Callable[[Any], Any], state: Any, score: Callable[[Any], float]) -> Reply:
    """The CPU seconds of `run`, with the ELBO of its result and the CPU seconds of compiling it."""
    clock = time.process_time()
    compiled = jax.jit(run).lower(state).compile()
    compiling, clock = time.process_time() - clock, time.process_time()
    result = jax.block_until_ready(compiled(state))
    return time.process_time() - clock, {"elbo": [score(result)], "compiling": [compiling]}


def stepped(svi: SVI, steps: int, scoring: Any) -> Reply:
    def run(state: Any) -> Any:
        return jax.lax.scan(lambda state, _: svi.stable_update(state), state, length=steps)[0]

    def score(state: Any) -> float:
        return -float(scoring.loss(jax.random.key(1), svi.get_params(state), svi.model, svi.guide))

    return timed(run, svi.init(jax.random.key(0)), score)


class Autoencoder:
    """Its score is the mean ELBO over the last epoch."""

    def __init__(
        self, images: list[float], pixels: int, hidden: int, batch: int, epochs: int
    ) -> None:
        self.images = jnp.asarray(np.reshape(images, (-1, pixels)))
        self.batch, self.epochs = batch, epochs
        self.decoder = stax.serial(stax.Dense(hidden), stax.Relu, stax.Dense(pixels))
        self.encoder = stax.serial(stax.Dense(hidden), stax.Relu, stax.Dense(2 * LATENTS))

    def model(self, x: Any) -> None:
        decoder = numpyro.module("decoder", self.decoder, (self.batch, LATENTS))
        noise = numpyro.param("noise", 1.0, constraint=dist.constraints.positive)
        with numpyro.plate("rows", self.batch), handlers.scale(scale=len(self.images) / self.batch):
            z = numpyro.sample("z", dist.Normal(0.0, 1.0).expand([LATENTS]).to_event(1))
            numpyro.sample("x", dist.Normal(decoder(z), noise).to_event(1), obs=x)

    def guide(self, x: Any) -> None:
        code = numpyro.module("encoder", self.encoder, x.shape)(x)
        with numpyro.plate("rows", self.batch), handlers.scale(scale=len(self.images) / self.batch):
            numpyro.sample(
                "z", dist.Normal(code[:, :LATENTS], jnp.exp(code[:, LATENTS:])).to_event(1)
            )

    def fit(self) -> Reply:
        svi = SVI(self.model, self.guide, numpyro.optim.Adam(1.5e-3), TraceMeanField_ELBO())
        rows = np.tile(np.arange(len(self.images)), (self.epochs, 1))
        batches = np.random.default_rng(0).permuted(rows, axis=1).reshape(-1, self.batch)

        def run(state: Any) -> Any:
            return jax.lax.scan(lambda own, at: svi.update(own, self.images[at]), state, batches)[1]

        state = svi.init(jax.random.key(0), self.images[: self.batch])
        return timed(
            run, state, lambda losses: -float(losses[-len(batches) // self.epochs :].mean())
        )


class Flow:
    """An inverse autoregressive flow, with NumPyro's default shape."""

    def __init__(self, target: str) -> None:
        self.target = target

    def model(self) -> None:
        if self.target == "funnel":
            v = numpyro.sample("v", dist.Normal(0.0, 3.0))
            numpyro.sample("x", dist.Normal(0.0, jnp.exp(v / 2)).expand([9]).to_event(1))
        else:
            x = numpyro.sample("x", dist.Normal(0.0, 1.0))
            numpyro.sample("y", dist.Normal(0.5 * x**2, 1.0))

    def fit(self) -> Reply:
        svi = SVI(
            self.model, AutoIAFNormal(self.model), numpyro.optim.Adam(3e-3), Trace_ELBO(DRAWS)
        )
        return stepped(svi, 5000, Trace_ELBO(SCORING_DRAWS))


class Enumeration:
    """The two-component mixture, with its labels summed out by funsor."""

    def __init__(self, y: list[float]) -> None:
        self.y = jnp.asarray(y)

    def shared(self) -> tuple[Any, Any, Any]:
        ordered = dist.ImproperUniform(dist.constraints.ordered_vector, (), (2,))
        mu = numpyro.sample("mu", ordered)
        numpyro.factor("prior", dist.Normal(0.0, 2.0).log_prob(mu).sum())
        sigma = numpyro.sample("sigma", dist.HalfNormal(2.0).expand([2]).to_event(1))
        return mu, sigma, numpyro.sample("theta", dist.Beta(5.0, 5.0))

    def model(self) -> None:
        mu, sigma, theta = self.shared()
        with numpyro.plate("rows", len(self.y)):
            k = numpyro.sample("k", dist.Bernoulli(1 - theta), infer={"enumerate": "parallel"})
            numpyro.sample("y", dist.Normal(mu[k], sigma[k]), obs=self.y)

    def fit(self) -> Reply:
        guide = AutoNormal(self.shared, init_loc_fn=numpyro.infer.init_to_feasible)
        optimizer = numpyro.optim.Adam(lambda step: 0.05 / (1 + step / 100))
        svi = SVI(self.model, guide, optimizer, TraceEnum_ELBO(max_plate_nesting=1))
        return stepped(svi, 1000, TraceEnum_ELBO(2000, max_plate_nesting=1))
