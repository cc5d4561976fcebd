"""scikit-learn's variational Gaussian mixture, with diagonal covariances."""

import time
from typing import Any

import numpy as np
from sklearn.mixture import BayesianGaussianMixture

from clocks import Reply

MOST_ITERATIONS: int = 2000


class Mixture:
    def __init__(self, points: list[list[float]], components: int) -> None:
        self.points, self.components = np.array(points), components

    def run(self, seed: int) -> Reply:
        """Fits to convergence. The time is the median iteration's."""
        mixture = BayesianGaussianMixture(
            n_components=self.components,
            covariance_type="diag",
            weight_concentration_prior_type="dirichlet_distribution",
            max_iter=MOST_ITERATIONS,
            random_state=seed,
        )
        # Every iteration begins with an E step, and one more follows the last.
        e_step, starts = mixture._e_step, []

        def timed_e_step(*arguments: Any, **options: Any) -> Any:
            starts.append(time.perf_counter())
            return e_step(*arguments, **options)

        mixture._e_step = timed_e_step
        clock = time.perf_counter()
        mixture.fit(self.points)
        return float(np.median(np.diff(starts))), {
            "whole": time.perf_counter() - clock,
            "weights": mixture.weights_,
            "means": mixture.means_,
            "sds": np.sqrt(mixture.covariances_),
        }
