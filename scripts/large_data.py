"""Measures the `elbo` command on files larger than its memory, and on two ranks.

    python scripts/large_data.py target/release/elbo FOLDER [STUDY ...]

The studies are `table`, `topics`, `growth` and `ranks`; docs/scaling.md describes them. The files
are simulated into FOLDER, which needs 6 GB, and are kept for the next run. Needs Linux and NumPy,
and for `ranks` Open MPI and a build with the feature `mpi`. Exits with 1 if a target is missed.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Writer = Callable[[TextIO, int], None]

ROWS = 10_000_000
COLUMNS = 20
CLUSTERS = 10
SITES = 200
DOCUMENTS = 1_800_000
TERMS = 5_000
TOPICS = 20
WORDS = 100
CHUNK = 10_000
MEASURES = [f"x{column}" for column in range(COLUMNS)]
FITS = {
    "regress": ["regress", "y ~ . - site"],
    "regress, groups": ["regress", "y ~ . - site + (1|site)"],
    "mixture": ["mixture", "-k", str(CLUSTERS), "--columns", ",".join(MEASURES)],
}
UNGROUPED = {name: FITS[name] for name in ("regress", "mixture")}
BATCH = 2000


def in_batches(fit: list[str]) -> list[str]:
    """A regression goes by ADVI; `vi-bench speed streamed` measures its checked fit."""
    return ["--batch-size", str(BATCH), *(["--method", "advi"] if fit[0] == "regress" else [])]


@dataclass
class Run:
    """One finished command."""

    fit: dict[str, Any]
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s in all, {self.fit['seconds']:.1f} s to fit, "
            f"{self.megabytes:.0f} MB, {self.fit['iterations']} steps, {self.fit['verdict']}"
        )


def write_table(file: TextIO, rows: int) -> None:
    """Clusters of correlated columns and a linear response, sorted by cluster and by site."""
    rng = np.random.default_rng(0)
    centres = 1.5 * rng.normal(size=(CLUSTERS, COLUMNS))
    slopes, effects = rng.normal(size=COLUMNS), 0.5 * rng.normal(size=SITES)
    file.write(",".join(["y", *MEASURES, "site"]) + "\n")
    line = ",".join(["%.6f"] * (COLUMNS + 1)) + ",s%d\n"
    for first in range(0, rows, CHUNK):
        row = np.arange(first, min(first + CHUNK, rows))
        x = centres[row * CLUSTERS // rows] + rng.normal(size=(len(row), COLUMNS))
        site = row * SITES // rows
        y = x @ slopes + effects[site] + 2 * rng.normal(size=len(row))
        file.writelines(line % tuple(cells) for cells in np.column_stack([y, x, site]).tolist())


def planted_topics() -> Floats:
    """Each row is a topic's distribution over the terms."""
    return np.random.default_rng(1).dirichlet(np.full(TERMS, 0.02), size=TOPICS)


def write_corpus(file: TextIO, documents: int) -> None:
    """LDA-C, sorted by each document's favoured topic."""
    rng = np.random.default_rng(2)
    # One search serves all topics: topic k's cumulative sums run from k to k + 1.
    ladder = np.cumsum(planted_topics())
    for first in range(0, documents, CHUNK):
        row = np.arange(first, min(first + CHUNK, documents))
        shares = rng.gamma(0.05 + np.eye(TOPICS)[row * TOPICS // documents])
        counts = rng.multinomial(WORDS, shares / shares.sum(axis=1, keepdims=True))
        topics = np.repeat(np.tile(np.arange(TOPICS), len(row)), counts.ravel())
        words = np.searchsorted(ladder, topics + rng.random(len(topics))) % TERMS
        for document in words.reshape(-1, WORDS):
            terms, times = (part.tolist() for part in np.unique(document, return_counts=True))
            file.write(f"{len(terms)} {' '.join(map('{}:{}'.format, terms, times))}\n")


def disagreement(found: Run, expected: Run) -> tuple[float, float]:
    """The largest error of a mean, in sds, and of the log of an sd."""
    pairs = list(zip(found.fit["parameters"], expected.fit["parameters"], strict=True))
    return (
        max(abs(a["mean"] - b["mean"]) / b["sd"] for a, b in pairs),
        max(abs(math.log(a["sd"] / b["sd"])) for a, b in pairs),
    )


@dataclass
class Bench:
    """The command, its folder, and the targets that it has missed."""

    elbo: str
    folder: Path
    missed: int = 0

    def file(self, write: Writer, rows: int) -> str:
        """The path of a simulated file, which is written if it is not there."""
        path = self.folder / f"{rows}.{'csv' if write is write_table else 'ldac'}"
        if not path.exists():
            with path.with_suffix(".part").open("w") as file:
                write(file, rows)
            path.with_suffix(".part").rename(path)
        return str(path)

    def run(self, arguments: list[str], ranks: int = 0) -> Run:
        """Under mpirun if `ranks` is given. The memory is the largest process's peak."""
        launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)]
        command = [*(launcher if ranks else []), self.elbo, *arguments, "--json"]
        with tempfile.TemporaryFile() as out:
            began = time.perf_counter()
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=out).pid, 0)
            seconds = time.perf_counter() - began
            if status:
                sys.exit(f"failed: {' '.join(command)}")
            out.seek(0)
            return Run(json.load(out), seconds, usage.ru_maxrss * 1024 / 1e6)

    def judge(self, claim: str, *, holds: bool) -> None:
        """Prints a target with its result."""
        self.missed += not holds
        print(f"  {'met' if holds else 'MISSED'}: {claim}")

    def table(self) -> None:
        """Each streamed fit of the 2 GB file, beside the full-batch fit in memory."""
        path = self.file(write_table, ROWS)
        print(f"{Path(path).stat().st_size / 1e9:.2f} GB, {ROWS} rows")
        for name, fit in FITS.items():
            streamed = self.run([*fit, path, *in_batches(fit)])
            print(f"{name}, streamed: {streamed}")
            self.judge("under 400 MB", holds=streamed.megabytes < 400)
            # With groups, the default fit visits every row for each of its draws.
            whole = self.run([*fit, path, *(["--method", "cavi"] if "groups" in name else [])])
            print(f"{name}, in memory: {whole}")
            means, sds = disagreement(streamed, whole)
            claim = f"means within 0.25 sds ({means:.3f}), sds within ln 1.25 ({sds:.3f})"
            self.judge(claim, holds=means < 0.25 and sds < math.log(1.25))

    def topics(self) -> None:
        """Streamed LDA, against the topics that made the corpus."""
        path, out = self.file(write_corpus, DOCUMENTS), self.folder / "topics"
        fit = ["topics", path, "-k", str(TOPICS), "--out", str(out)]
        run = self.run([*fit, *in_batches(fit)])
        print(f"topics, {Path(path).stat().st_size / 1e9:.2f} GB, streamed: {run}")
        self.judge("under 1 GB", holds=run.megabytes < 1000)
        saved = json.loads((out / "fit.json").read_text())["predictor"]["topics"]["posterior"]
        fitted = np.array([topic["concentrations"] for topic in saved["topics"]])
        fitted /= fitted.sum(axis=1, keepdims=True)
        planted = planted_topics()[:, : fitted.shape[1]]
        distances = 0.5 * np.abs(planted[:, None] - fitted[None]).sum(axis=2).min(axis=1)
        claim = f"every planted topic within 0.05 in total variation ({distances.max():.4f})"
        self.judge(claim, holds=distances.max() < 0.05)

    def growth(self) -> None:
        """The whole command, stopped after one pass, on a tenth of the rows and on all."""
        studies: list[tuple[str, list[str], Writer, int]] = []
        studies.extend((name, fit, write_table, ROWS) for name, fit in UNGROUPED.items())
        studies.append(("topics", ["topics", "-k", str(TOPICS)], write_corpus, DOCUMENTS))
        for name, fit, write, rows in studies:
            runs: list[list[Run]] = [[], []]
            for _ in range(3):
                for size, found in zip([rows // 10, rows], runs, strict=True):
                    one_pass = ["--max-iterations", str(size // BATCH)]
                    line = [*fit, self.file(write, size), *in_batches(fit), *one_pass]
                    found.append(self.run(line))
            small, large = (sorted(found, key=lambda run: run.seconds)[1] for found in runs)
            print(f"{name}, a tenth: {small}\n{name}, all: {large}")
            ratio = large.seconds / small.seconds
            self.judge(f"at most 11 times the time ({ratio:.1f})", holds=ratio <= 11)

    def ranks(self) -> None:
        """One rank and two, of one thread each, on a tenth of the rows."""
        table, corpus = self.file(write_table, ROWS // 10), self.file(write_corpus, DOCUMENTS // 10)
        topics = ["topics", "-k", str(TOPICS), "--method", "cavi", corpus]
        fits = {name: [*fit, table] for name, fit in UNGROUPED.items()} | {"topics": topics}
        for name, fit in fits.items():
            for batches in ([], [*in_batches(fit), "--max-iterations", "5000"]):
                line = [*fit, *batches, "--threads", "1"]
                pairs = [(self.run(line, 1), self.run(line, 2)) for _ in range(3)]
                one, two = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[1]
                print(f"{name} {' '.join(batches)}\n  one rank: {one}\n  two: {two}")
                print(f"  gain {one.seconds / two.seconds:.2f}")
                if not batches:
                    error = max(disagreement(two, one))
                    self.judge(f"the same to rounding ({error:.0e} sds)", holds=error < 1e-3)


def main() -> None:
    """Runs the studies that were asked for, or all."""
    studies = [Bench.table, Bench.topics, Bench.growth, Bench.ranks]
    by_name = {study.__name__: study for study in studies}
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(by_name):
        sys.exit(__doc__)
    bench = Bench(sys.argv[1], Path(sys.argv[2]))
    bench.folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[3:] or by_name:
        by_name[name](bench)
    sys.exit(min(bench.missed, 1))


if __name__ == "__main__":
    main()
