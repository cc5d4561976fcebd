"""election88 by a long NUTS run, with none of elbo's code: crates/vi-bench/election88-long.csv.

Needs `pip install numpyro==0.22.0`. The model is the reference's. Only the coordinates differ: the
four regions with many respondents are sampled as levels, with the intercept given them, which
lets the chains into the upper tail of sd(region). It takes about 20 minutes.
"""

import csv
import os
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

COEFFICIENTS: list[str] = ["black", "female", "black:female", "v_prev"]
NON_CENTRED: list[str] = ["age", "edu", "age_edu", "state"]
WIDE: float = 100.0


def read_cells() -> dict[str, Any]:
    """Each distinct row of predictors, with its respondents and their count of y = 1."""
    with (Path(os.environ["ELBO_DATA"]) / "election88-train.csv").open() as file:
        header, *rows = csv.reader(file)
    table = np.array(rows, dtype=float)
    distinct, cell = np.unique(table[:, 1:], axis=0, return_inverse=True)
    cells = dict(zip(header[1:], distinct.T, strict=True))
    cells["black:female"] = cells["black"] * cells["female"]
    return cells | {"trials": np.bincount(cell), "y": np.bincount(cell, table[:, 0])}


def model(cells: dict[str, Any]) -> None:
    flat = dist.ImproperUniform(dist.constraints.real, (), ())
    logit: Any = sum(
        numpyro.sample(name, dist.Normal(0, WIDE)) * cells[name] for name in COEFFICIENTS
    )
    for group in NON_CENTRED:
        levels, codes = np.unique(cells[group], return_inverse=True)
        sd = numpyro.sample(f"sd({group})", dist.Uniform(0, WIDE))
        z = numpyro.sample(f"_{group}", dist.Normal().expand([len(levels)]))
        logit += numpyro.deterministic(group, sd * z)[codes]

    sd = numpyro.sample("sd(region)", dist.Uniform(0, WIDE))
    large = numpyro.sample("_large", flat.expand([4]))
    gaps = sd * numpyro.sample("_gaps", flat.expand([2]))
    intercept = numpyro.deterministic("(Intercept)", large.mean() + gaps[0])
    region = numpyro.deterministic("region", jax.numpy.append(large - intercept, gaps[1]))
    prior = dist.Normal(0, sd).log_prob(region).sum() + dist.Normal(0, WIDE).log_prob(intercept)
    numpyro.factor("_prior_and_jacobian", prior + 2 * jax.numpy.log(sd))
    logit += intercept + region[cells["region"].astype(int) - 1]
    numpyro.sample("y", dist.Binomial(cells["trials"], logits=logit), obs=cells["y"])


def main() -> None:
    numpyro.enable_x64()
    cells = read_cells()
    kernel = NUTS(lambda: model(cells), target_accept_prob=0.98, dense_mass=True)
    lengths = {"num_warmup": 2000, "num_samples": 25_000, "num_chains": 4}
    chains = MCMC(kernel, **lengths, chain_method="sequential", progress_bar=False)
    chains.run(jax.random.key(0))
    divergences = chains.get_extra_fields()["diverging"].sum()
    print(f"{divergences} divergent transitions", file=sys.stderr)

    print("name,mean,sd,q2.5,q50,q97.5,ess")
    for site, draws in chains.get_samples(group_by_chain=True).items():
        if site.startswith("_"):
            continue
        names = [site] if draws.ndim == 2 else [f"{site}[{x:.0f}]" for x in np.unique(cells[site])]
        for name, x in zip(names, np.moveaxis(np.atleast_3d(draws), 2, 0), strict=True):
            figures = [x.mean(), x.std(), *np.quantile(x, [0.025, 0.5, 0.975])]
            print(name, *(f"{v:.5g}" for v in figures), f"{effective_sample_size(x):.0f}", sep=",")


if __name__ == "__main__":
    main()
