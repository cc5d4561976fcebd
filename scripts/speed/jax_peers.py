"""JAX's value and gradient, and NumPyro's NUTS and SVI. All compiling is done on construction."""

import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from jax import numpy as jnp
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import NUTS, SVI, Trace_ELBO, init_to_uniform
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import potential_energy

import numpyro_formula
import numpyro_large
import numpyro_models
from clocks import Course, Reply, seconds_per_call
from numpyro_models import Data, Model

CHAINS: int = 4
WARM_UP: int = 1000
KEPT: int = 1000
TRIAL_SECONDS: float = 0.1

numpyro.enable_x64()
numpyro.enable_validation(False)


def keep_to_one_core() -> None:
    """Before JAX's first operation, at which it sizes its pools."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def unpacker(model: Model) -> tuple[Callable[[Any], dict[str, Any]], int]:
    """What parts the unconstrained sites when they are laid end to end, and their length."""
    started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
    shapes = {
        name: biject_to(site["fn"].support).inverse_shape(jnp.shape(site["value"]))
        for name, site in handlers.trace(started).get_trace().items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])

    def unpack(point: Any) -> dict[str, Any]:
        parts = zip(shapes.items(), jnp.split(point, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    return unpack, int(ends[-1])


def log_density(model: Model) -> tuple[Callable[[Any], Any], int]:
    """The log density of the unconstrained sites laid end to end, and their length."""
    unpack, length = unpacker(model)
    return lambda point: -potential_energy(model, (), {}, unpack(point)), length


def time_of(function: Any, argument: Any, seconds: float) -> float:
    jax.block_until_ready(function(argument))
    return seconds_per_call(lambda: jax.block_until_ready(function(argument)), seconds)


def fastest_form(program: str, data: Data) -> Model:
    def cost(model: Model) -> float:
        density, length = log_density(model)
        return time_of(jax.jit(jax.grad(density)), jnp.zeros(length), TRIAL_SECONDS)

    modules = (numpyro_models, numpyro_large, numpyro_formula)
    module = next(module for module in modules if hasattr(module, program))
    forms: list[Model] = getattr(module, program)(data)
    return forms[0] if len(forms) == 1 else min(forms, key=cost)


class Gradient:
    """By the fastest of the model's forms, with the draws vectorised or in a compiled loop."""

    def __init__(self, program: str, data: Data, points: list[list[float]]) -> None:
        self.points = jnp.array(points)
        candidates = []
        for model in getattr(numpyro_models, program)(data):
            one = jax.value_and_grad(log_density(model)[0])
            candidates += [jax.jit(jax.vmap(one)), jax.jit(partial(jax.lax.map, one))]
        self.function = min(candidates, key=lambda each: time_of(each, self.points, TRIAL_SECONDS))

    def evaluate(self) -> Reply:
        values, gradients = self.function(self.points)
        return 0.0, {"values": values, "gradients": gradients}

    def run(self, seconds: float) -> Reply:
        return seconds_per_call(
            lambda: jax.block_until_ready(self.function(self.points)), seconds
        ), {}


class Nuts:
    """With the default settings. Each core runs its chains as one compiled program."""

    def __init__(self, program: str, data: Data) -> None:
        self.cores = math.gcd(CHAINS, len(os.sched_getaffinity(0)))
        numpyro.set_host_device_count(self.cores)
        kernel = NUTS(fastest_form(program, data))

        def step(state: Any, _: None) -> tuple[Any, Any]:
            state = kernel.sample(state, (), {})
            return state, state.z

        def chain(key: Any) -> Any:
            start = kernel.init(key, WARM_UP, model_args=(), model_kwargs={})
            _, points = jax.lax.scan(step, start, length=WARM_UP + KEPT)
            kept = jax.tree.map(lambda site: site[WARM_UP:], points)
            return jax.vmap(kernel.postprocess_fn((), {}))(kept)

        self.chains = jax.pmap(partial(jax.lax.map, chain)).lower(self.keys(0)).compile()

    def keys(self, seed: int) -> Any:
        return np.reshape(jax.random.split(jax.random.PRNGKey(seed), CHAINS), (self.cores, -1, 2))

    def run(self, seed: int, now: Callable[[], float] = time.perf_counter) -> Reply:
        keys = self.keys(seed)
        clock = now()
        sites = jax.block_until_ready(self.chains(keys))
        seconds = now() - clock
        return seconds, {
            name: np.asarray(site).reshape(-1, *site.shape[3:]) for name, site in sites.items()
        }


class Svi:
    """Mean-field SVI by Adam. All the steps of a run are one compiled loop."""

    def __init__(self, program: str, data: Data, step_sizes: list[float], draws: int) -> None:
        model = fastest_form(program, data)
        guide = AutoNormal(model)

        def svi(step_size: Any) -> Any:
            return SVI(model, guide, numpyro.optim.Adam(step_size), Trace_ELBO())

        first = svi(step_sizes[0])
        start = first.init(jax.random.key(0))

        def steps(step_size: Any, state: Any, count: Any) -> Any:
            method = svi(step_size)
            method.constrain_fn = first.constrain_fn
            return jax.lax.fori_loop(0, count, lambda _, now: method.stable_update(now)[0], state)

        def sample(state: Any) -> Any:
            parameters = first.get_params(state)
            return guide.sample_posterior(jax.random.key(1), parameters, sample_shape=(draws,))

        compiled = jax.jit(steps)

        def advance(step_size: float, state: Any, count: int) -> Any:
            return jax.block_until_ready(compiled(step_size, state, count))

        # Twice, since a state's types settle after the first step.
        advance(step_sizes[0], advance(step_sizes[0], start, 1), 1)
        self.sample = jax.jit(sample)
        self.courses = {size: Course(start, partial(advance, size)) for size in step_sizes}

    def run(self, step_size: float, steps: int, resume: bool) -> Reply:
        seconds, state = self.courses[step_size].after(steps, resume)
        return seconds, self.sample(state)
