"""The posterior of election88's sd(region) by quadrature, with no sampler and none of elbo's code.

One region has eleven respondents, all with y = 0, which gives this sd a very long tail. At each
value of it, the other rows are integrated by Laplace's method, which suits their large counts, and
those eleven by Monte Carlo. The other four sds are held at their posterior medians.
"""

import csv
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, logsumexp

Array = NDArray[np.float64]

OTHER_SDS: dict[str, float] = {"age": 0.1, "edu": 0.18, "age_edu": 0.227, "state": 0.281}
COEFFICIENT_SD: float = 100.0
LARGEST_SD: float = 100.0
SPARSE_REGION: int = 5


def read_columns() -> dict[str, Array]:
    with (Path(os.environ["ELBO_DATA"]) / "election88-train.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def log_evidence(design: Array, y: Array, sparse: Array, sds: Array, noise: Array) -> float:
    """Up to a constant. `sparse` holds the design's rows for the region whose y are all 0."""
    precisions, x = sds**-2, np.zeros(len(sds))
    for _ in range(8):
        chances = expit(design @ x)
        hessian = design.T @ (design * (chances * (1 - chances))[:, None]) + np.diag(precisions)
        x = x + np.linalg.solve(hessian, design.T @ (y - chances) - precisions * x)
    factor = np.linalg.cholesky(hessian)
    peak = log_expit((2 * y - 1) * (design @ x)).sum() - 0.5 * precisions @ x**2 - np.log(sds).sum()
    predictors = sparse @ x + noise @ np.linalg.solve(factor, sparse.T)
    return float(peak - np.log(np.diag(factor)).sum() + logsumexp(log_expit(-predictors).sum(1)))


def main() -> None:
    data = read_columns()
    y, black, female = data["y"], data["black"], data["female"]
    fixed = np.column_stack([np.ones(len(y)), black, female, data["v_prev"], black * female])
    groups = [data[name][:, None] == np.unique(data[name]) for name in [*OTHER_SDS, "region"]]
    design = np.column_stack([fixed, *groups])
    widths = [block.shape[1] for block in [fixed, *groups]]
    sparse = data["region"] == SPARSE_REGION
    noise = np.random.default_rng(0).normal(size=(40_000, design.shape[1]))

    def log_density(log_sd: float) -> float:
        sds = np.repeat([COEFFICIENT_SD, *OTHER_SDS.values(), np.exp(log_sd)], widths)
        return log_sd + log_evidence(design[~sparse], y[~sparse], design[sparse], sds, noise)

    coarse, fine = (np.linspace(np.log(0.05), np.log(LARGEST_SD), count) for count in (90, 5000))
    logs = np.interp(fine, coarse, [log_density(log_sd) for log_sd in coarse])
    weights = np.exp(logs - logsumexp(logs))
    lower, median, upper = np.exp(fine[np.searchsorted(np.cumsum(weights), [0.025, 0.5, 0.975])])
    print(f"mean {weights @ np.exp(fine):.3f}, quantiles {lower:.3f} {median:.3f} {upper:.3f}")


if __name__ == "__main__":
    main()
