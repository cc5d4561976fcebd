"""The NUTS of NumPyro and of nutpie on one core, in CPU seconds. Both take JAX's density."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import nutpie
from numpyro.infer.util import constrain_fn
from nutpie.compiled_pyfunc import from_pyfunc

from clocks import Reply
from jax_peers import (
    CHAINS,
    KEPT,
    WARM_UP,
    Nuts,
    fastest_form,
    keep_to_one_core,
    log_density,
    unpacker,
)
from numpyro_models import Data


class NumPyro:
    def __init__(self, program: str, data: Data) -> None:
        keep_to_one_core()
        self.nuts = Nuts(program, data)

    def run(self, seed: int) -> Reply:
        return self.nuts.run(seed, time.process_time)


class Nutpie:
    def __init__(self, program: str, data: Data) -> None:
        keep_to_one_core()
        model = fastest_form(program, data)
        density, length = log_density(model)
        unpack, _ = unpacker(model)
        compiled = jax.jit(jax.value_and_grad(density)).lower(np.zeros(length)).compile()

        def value_and_gradient(point: Any) -> tuple[float, Any]:
            value, gradient = compiled(point)
            return float(np.asarray(value)), np.asarray(gradient)

        def recorder(*_: int) -> Callable[[Any], dict[str, Any]]:
            return lambda point: {"point": np.array(point)}

        shape = [np.dtype("float64")], [(length,)], ["point"]
        self.model = from_pyfunc(length, lambda: value_and_gradient, recorder, *shape)
        constrain = partial(constrain_fn, model, (), {}, return_deterministic=True)
        self.constrain = jax.jit(jax.vmap(lambda point: constrain(unpack(point))))
        self.constrain = self.constrain.lower(np.zeros((CHAINS * KEPT, length))).compile()

    def run(self, seed: int) -> Reply:
        clock = time.process_time()
        trace = nutpie.sample(
            self.model,
            draws=KEPT,
            tune=WARM_UP,
            chains=CHAINS,
            cores=1,
            seed=seed + 1,
            save_warmup=False,
            progress_bar=False,
        )
        points = trace.posterior["point"].values.reshape(CHAINS * KEPT, -1)
        sites = jax.block_until_ready(self.constrain(points))
        return time.process_time() - clock, sites
