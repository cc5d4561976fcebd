"""election88's sd(region) and region effects by quadrature, with no chain and none of elbo's code.

One region has eleven respondents, all with y = 0, which gives this sd a very long tail. At each
value of it, the other rows are integrated by Laplace's method, which suits their large counts, and
those eleven by Monte Carlo. The other four sds are held at their posterior medians.
"""

import csv
import os
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, softmax

Array = NDArray[np.float64]

OTHER_SDS: dict[str, float] = {"age": 0.1, "edu": 0.18, "age_edu": 0.227, "state": 0.281}
COEFFICIENT_SD: float = 100.0
LARGEST_SD: float = 100.0
REGIONS: int = 5
SPARSE_REGION: int = 5


def read_columns() -> dict[str, Array]:
    with (Path(os.environ["ELBO_DATA"]) / "election88-train.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def given_sds(
    design: Array, y: Array, sparse: Array, sds: Array, noise: Array
) -> tuple[Array, Array]:
    """Draws of the region effects, and log weights whose sum is in proportion to the evidence.

    `sparse` holds the design's rows for the region whose y are all 0.
    """
    precisions, x = sds**-2, np.zeros(len(sds))
    for _ in range(8):
        chances = expit(design @ x)
        hessian = design.T @ (design * (chances * (1 - chances))[:, None]) + np.diag(precisions)
        x = x + np.linalg.solve(hessian, design.T @ (y - chances) - precisions * x)
    factor = np.linalg.cholesky(hessian)
    peak = log_expit((2 * y - 1) * (design @ x)).sum() - 0.5 * precisions @ x**2 - np.log(sds).sum()
    outputs = np.vstack([sparse, np.eye(len(x))[-REGIONS:]])
    draws = outputs @ x + noise @ np.linalg.solve(factor, outputs.T)
    log_weights = peak - np.log(np.diag(factor)).sum() + log_expit(-draws[:, :-REGIONS]).sum(1)
    return draws[:, -REGIONS:], log_weights


def main() -> None:
    data = read_columns()
    y, black, female = data["y"], data["black"], data["female"]
    fixed = np.column_stack([np.ones(len(y)), black, female, data["v_prev"], black * female])
    groups = [data[name][:, None] == np.unique(data[name]) for name in [*OTHER_SDS, "region"]]
    design = np.column_stack([fixed, *groups])
    widths = [block.shape[1] for block in [fixed, *groups]]
    sparse = data["region"] == SPARSE_REGION
    noise = np.random.default_rng(0).normal(size=(20_000, design.shape[1]))

    rng, draws, log_weights = np.random.default_rng(1), [], []
    edges = np.linspace(np.log(0.05), np.log(LARGEST_SD), 121)
    for low, high in pairwise(edges):
        sd = np.exp((low + high) / 2)
        sds = np.repeat([COEFFICIENT_SD, *OTHER_SDS.values(), sd], widths)
        effects, logs = given_sds(design[~sparse], y[~sparse], design[sparse], sds, noise)
        draws.append(np.column_stack([np.exp(rng.uniform(low, high, len(noise))), effects]))
        log_weights.append(logs + np.log(sd))
    weights = softmax(np.concatenate(log_weights))
    names = ["sd(region)", *(f"region[{region + 1}]" for region in range(REGIONS))]
    print("name,mean,q2.5,q97.5")
    for name, column in zip(names, np.vstack(draws).T, strict=True):
        lower, upper = np.quantile(column, [0.025, 0.975], weights=weights, method="inverted_cdf")
        print(f"{name},{weights @ column:.3f},{lower:.3f},{upper:.3f}")


if __name__ == "__main__":
    main()
