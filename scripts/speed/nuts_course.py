"""One chain of NumPyro's NUTS on one core, read at intervals, for `vi-bench papers`."""

import time
from typing import Any

import jax
import numpy as np
from numpyro.infer import NUTS

from clocks import Reply
from jax_peers import fastest_form, keep_to_one_core
from numpyro_models import Data

# Short, so that a run of seconds gets as far as the adaptation of the metric.
WARM_UP: int = 150
MOST_DRAWS: int = 200


class Chain:
    """Its CPU seconds leave out compiling. Its other settings and its start are NumPyro's own."""

    def __init__(self, program: str, data: Data) -> None:
        keep_to_one_core()
        kernel = NUTS(fastest_form(program, data))
        self.state = kernel.init(jax.random.PRNGKey(0), WARM_UP, model_args=(), model_kwargs={})
        self.step = jax.jit(lambda state: kernel.sample(state, (), {}))
        self.constrain = jax.jit(kernel.postprocess_fn((), {}))
        # Twice, since a state's types settle after the first step.
        jax.block_until_ready(self.step(self.step(self.state)))
        self.points: list[Any] = []
        self.seconds = 0.0

    def run(self, seconds: float) -> Reply:
        """Goes on until a transition ends after `seconds`. Gives the later half of the draws."""
        while self.seconds < seconds:
            clock = time.process_time()
            self.state = jax.block_until_ready(self.step(self.state))
            self.seconds += time.process_time() - clock
            self.points.append(self.state.z)
        later = self.points[len(self.points) // 2 :]
        sites = [self.constrain(point) for point in later[:: 1 + (len(later) - 1) // MOST_DRAWS]]
        return self.seconds, {name: np.stack([own[name] for own in sites]) for name in sites[0]}

    def transitions(self) -> Reply:
        return 0.0, {"count": np.array([len(self.points)])}
