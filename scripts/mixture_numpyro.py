"""The log-normal mixture by NumPyro's SVI, for `vi-bench papers corel`.

Takes the training and held-out rows as two CSV files, and prints curves of the held-out score as
CSV. The times leave out compiling and scoring. Needs scripts/peers.txt.
"""

import sys
import time
from typing import Any

import jax
import numpy as np
import numpyro
from jax import numpy as jnp
from numpyro import distributions as dist
from numpyro.distributions import constraints
from numpyro.infer import SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from scipy.special import logsumexp

COMPONENTS: int = 10
SMALLEST_SD: float = 1e-3
STEP_SIZES: list[float] = [0.1, 0.01, 0.001]
STOPS: list[int] = [100, 400, 1600, 6400, 25600]
DRAWS: int = 4000
SEEDS: int = 5


def log_densities(weights: Any, means: Any, sds: Any, points: Any) -> Any:
    """The mixture's log density at each point, with the squares as products of matrices."""
    precisions = sds**-2
    peaks = jnp.log(weights) + dist.Normal(means, sds).log_prob(0.0).sum(axis=1)
    terms = peaks + points @ (means * precisions).T - 0.5 * points**2 @ precisions.T
    return jax.nn.logsumexp(terms, axis=1)


def model(points: Any, components: int = COMPONENTS) -> None:
    """`LogNormalMixture` with its default priors, on standardised rows."""
    shape = (components, points.shape[1])
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(components, 10_000.0)))
    means = numpyro.sample("means", dist.Normal(0.0, 0.1).expand(shape).to_event(2))
    floored = dist.ImproperUniform(constraints.greater_than(SMALLEST_SD), (), shape)
    sds = numpyro.sample("sds", floored)
    numpyro.factor("prior of the sds", dist.LogNormal(0.0, 1.0).log_prob(sds).sum())
    numpyro.factor("points", log_densities(weights, means, sds, points).sum())


def curve(step_size: float, train: Any, test: Any, log_scale: float) -> None:
    """Prints the score of seed 0 after each number of steps in STOPS, and the others' last."""
    guide = AutoNormal(model)
    svi = SVI(model, guide, numpyro.optim.Adam(step_size), Trace_ELBO())
    states = [svi.init(jax.random.key(seed), train) for seed in range(SEEDS)]

    def step(_: Any, state: Any) -> Any:
        return svi.stable_update(state, train)[0]

    advance = jax.jit(lambda state, steps: jax.lax.fori_loop(0, steps, step, state))
    jax.block_until_ready(advance(advance(states[0], 1), 1))
    for seed, state in enumerate(states):
        done, seconds = 0, 0.0
        for stop in STOPS if seed == 0 else STOPS[-1:]:
            clock = time.perf_counter()
            state = jax.block_until_ready(advance(state, stop - done))
            done, seconds = stop, seconds + time.perf_counter() - clock
            parameters = svi.get_params(state)
            draws = guide.sample_posterior(jax.random.key(9), parameters, sample_shape=(DRAWS,))
            each = jax.lax.map(lambda draw: log_densities(points=test, **draw), draws)
            score = (logsumexp(np.asarray(each), axis=0) - np.log(DRAWS)).mean() - log_scale
            print(f"NumPyro SVI at {step_size},{seed},{stop},{seconds},{score}")


def main() -> None:
    numpyro.enable_x64()
    train, test = (np.loadtxt(path, delimiter=",") for path in sys.argv[1:])
    centres, scales = train.mean(axis=0), train.std(axis=0)
    train, test = (jnp.asarray((rows - centres) / scales) for rows in (train, test))
    print("method,seed,steps,seconds,score")
    for step_size in STEP_SIZES:
        curve(step_size, train, test, float(np.log(scales).sum()))


if __name__ == "__main__":
    main()
