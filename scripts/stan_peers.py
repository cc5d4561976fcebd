"""Stan's NUTS and Pathfinder on a folder of Stan programs, through stanli, for `vi-bench stan`.

    stan_peers.py FOLDER OUT SECONDS PROGRAM...

FOLDER has an index.csv of `model,data`. Each run is kept as OUT/PROGRAM.KIND.json, and is not made
again. Times are CPU seconds on one thread, without those of compiling the program.
"""

import csv
import ctypes
import json
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import stanli
from arviz import psislw
from numpy.typing import NDArray

Run = dict[str, Any]

CHAINS = 4
# Default NUTS makes 8,000 transitions, and few programs average fewer than seven steps in one.
FEWEST_GRADIENTS = 8000 * 7
KEPT_DRAWS = 2500
LONGEST_CHAIN = 25_000


class PathfinderOptions(ctypes.Structure):
    """`stanli_pathfinder_opts`, of which only the start is set."""

    _fields_ = [("seed", ctypes.c_uint32), ("path", ctypes.c_int), ("rest", ctypes.c_double * 32)]


def summaries(names: list[str], draws: NDArray[np.float64]) -> list[dict[str, Any]]:
    quantiles = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    rows = zip(names, draws.mean(axis=0), draws.std(axis=0, ddof=1), *quantiles, strict=True)
    fields = ("name", "mean", "sd", "q2.5", "q50", "q97.5")
    return [dict(zip(fields, row, strict=True)) for row in rows if np.isfinite(row[1:]).all()]


def sampled(model: Any, **settings: Any) -> Run:
    start = time.process_time()
    fit = model.sample(chains=CHAINS, parallel_chains=1, refresh=0, **settings)
    seconds = time.process_time() - start
    # The diagonal of a correlation matrix, for one, is a constant.
    names = [name for name in model.constrained_names if fit[name].std() > 1e-12]
    mixing = fit.summary(names)
    return {
        "seconds": seconds,
        "gradients": float(fit["n_leapfrog__"].sum()),
        "r_hat": float(np.nan_to_num(mixing.r_hat, nan=9.0).max()),
        "effective": float(np.nan_to_num([mixing.ess_bulk, mixing.ess_tail]).min()),
        "divergent": float(fit["divergent__"].mean()),
        "parameters": summaries(names, np.column_stack([fit[name] for name in names])),
    }


def nuts(model: Any, limit: float, earlier: dict[str, Run | None]) -> Run | None:
    point, start = np.full(model.n_unconstrained, 0.1), time.process_time()
    try:
        for _ in range(20):
            model.log_prob_grad(point)
    except RuntimeError:
        pass
    else:
        if (time.process_time() - start) / 20 * FEWEST_GRADIENTS > limit:
            return None
    return sampled(model, seed=1)


def reference(model: Any, limit: float, earlier: dict[str, Run | None]) -> Run | None:
    """As long as fits in half of the `limit`, going by the default run, and never shorter."""
    default = earlier["nuts"]
    if default is None or default["r_hat"] > 1.2:
        return None
    length = min(LONGEST_CHAIN, max(1500, int(1000 * limit / default["seconds"]) - 500))
    return sampled(
        model,
        seed=2,
        warmup=1000 if length > 2 * KEPT_DRAWS else 500,
        samples=length,
        thin=math.ceil(length / (2 * KEPT_DRAWS)),
        delta=0.95 if default["divergent"] > 0 else 0.8,
        metric="dense_e" if model.n_unconstrained <= 15 else "diag_e",
    )


def pathfinder(model: Any, limit: float, earlier: dict[str, Run | None]) -> Run | None:
    """Four paths of 1,000 draws, resampled by Pareto-smoothed weights, as CmdStan's default is."""
    if earlier["reference"] is None:
        return None
    library, names = stanli._lib, model.constrained_names
    columns = library.stanli_wa_n_columns(model._m) or len(names)
    draws, log_ratios, start = [], [], time.process_time()
    for path in range(1, CHAINS + 1):
        options, count = PathfinderOptions(), ctypes.c_int64()
        library.stanli_pathfinder_opts_init(ctypes.byref(options))
        options.path = path
        rows, exact, approximate = np.empty((1000, columns)), np.empty(1000), np.empty(1000)
        outputs = [ctypes.c_void_p(array.ctypes.data) for array in (rows, exact, approximate)]
        message = ctypes.create_string_buffer(1024)
        if not library.stanli_pathfinder(
            ctypes.c_void_p(model._m),
            ctypes.byref(options),
            *outputs,
            None,
            ctypes.byref(count),
            *[None] * 5,
            message,
            ctypes.c_size_t(len(message)),
        ):
            draws.append(rows[: count.value, : len(names)])
            log_ratios.append((exact - approximate)[: count.value])
    if not draws:
        return None
    seconds = time.process_time() - start
    weights = np.exp(psislw(np.nan_to_num(np.concatenate(log_ratios), nan=-1e300))[0])
    chosen = np.random.default_rng(1).choice(len(weights), 1000, p=weights / weights.sum())
    return {"seconds": seconds, "parameters": summaries(names, np.concatenate(draws)[chosen])}


def within(limit: float, program: Path, data: Path, run: Callable[[Any], Any], out: Path) -> None:
    """Writes `null` in the place of a run that fails or passes its `limit`."""

    def work() -> None:
        model = stanli.Model(stan_file=program, data=data)
        allowed = math.ceil(time.process_time() + limit)
        resource.setrlimit(resource.RLIMIT_CPU, (allowed, allowed))
        out.write_text(json.dumps(run(model)))

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join()
    if process.exitcode:
        out.write_text("null")


def main() -> None:
    folder, out, limit = Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3])
    out.mkdir(parents=True, exist_ok=True)
    with (folder / "index.csv").open() as index:
        data = {row["model"]: row["data"] for row in csv.DictReader(index)}
    for name in sys.argv[4:]:
        files = (folder / f"{name}.stan", folder / f"{data[name]}.data.json")
        runs: dict[str, Run | None] = {}
        for method, allowed in [(nuts, limit), (reference, 2 * limit), (pathfinder, limit)]:
            kept = out / f"{name}.{method.__name__}.json"
            if not kept.exists():
                within(allowed, *files, partial(method, limit=limit, earlier=runs), kept)
            runs[method.__name__] = json.loads(kept.read_text())


if __name__ == "__main__":
    main()
