"""Opens what `elbo` writes in the programs that users open it in: pandas, ArviZ and Chromium.

Usage: check_outputs.py ELBO [PICTURE.png]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import arviz
import numpy as np
import pandas
import scipy.stats

DATA = Path(__file__).resolve().parent.parent / "examples" / "data"
FORMULA = "distance ~ age + Sex + (1|Subject)"
# As markup it would add an element, and as the start of a spreadsheet's cell it would be run.
HOSTILE = '=1+1"><img id="injected" src="x">'
OFFLINE = ("--no-first-run", "--disable-background-networking", "--disable-component-update")


def run(*command: str | Path, folder: Path | None = None) -> str:
    done = subprocess.run(command, check=True, capture_output=True, text=True, cwd=folder)
    return done.stdout


def require(condition: bool, fault: str) -> None:
    if not condition:
        sys.exit(f"check_outputs: {fault}")


def check_draws(folder: Path, parameters: list[dict[str, Any]]) -> None:
    draws = pandas.read_csv(folder / "draws.csv")
    posterior = draws.set_index(["chain", "draw"]).to_xarray()
    summary = arviz.summary(arviz.InferenceData(posterior=posterior), kind="stats", round_to="none")
    names = [parameter["name"] for parameter in parameters]
    require(list(summary.index) == names, "ArviZ sees other names than the fit has")
    for figure in ("mean", "sd"):
        expected = [parameter[figure] for parameter in parameters]
        require(np.allclose(summary[figure], expected), f"ArviZ finds another {figure}")
    trace = pandas.read_csv(folder / "elbo.csv")
    require(bool(np.isfinite(trace["elbo"]).all()), "the ELBO's trace is not finite")


def check_loo(elbo: Path, folder: Path) -> None:
    flags = ("--family", "poisson", "--loo", "--json", "--out", folder)
    fit = json.loads(run(elbo, "regress", "art ~ kid5 + phd", DATA / "biochemists.csv", *flags))
    rows, draws = pandas.read_csv(DATA / "biochemists.csv"), pandas.read_csv(folder / "draws.csv")
    slopes = draws[["kid5", "phd"]].to_numpy() @ rows[["kid5", "phd"]].to_numpy().T
    rates = np.exp(draws[["(Intercept)"]].to_numpy() + slopes)
    densities = {"art": scipy.stats.poisson.logpmf(rows["art"], rates)[None]}
    theirs = arviz.loo(arviz.from_dict(log_likelihood=densities), reff=1.0)
    for ours, name in (("elpd", "elpd_loo"), ("se", "se"), ("p", "p_loo")):
        require(abs(fit["loo"][ours] - theirs[name]) < 0.01, f"ArviZ finds another {name}")


def chromium(page: Path, *flags: str) -> str:
    # Its sandbox does not start as root.
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    profile = f"--user-data-dir={page.parent / 'profile'}"
    return run("chromium", "--headless", *OFFLINE, *sandbox, profile, *flags, page.as_uri())


def check_page(page: Path, shown: str) -> None:
    tree = chromium(page, "--dump-dom")
    require(shown in tree and tree.count("<svg") >= 5, "the report lacks its text or its plots")
    require(not re.search(r"<script|<img id=", tree), "a name from the data became markup")
    require(not re.search(r'(src|href)="(?!data:|#)[^"]*"[^<]*>', tree), "the report links out")


def main() -> None:
    elbo = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flags = ("--json", "--out", folder)
        fit = json.loads(run(elbo, "regress", FORMULA, "orthodont.csv", *flags, folder=DATA))
        check_draws(folder, fit["parameters"])
        page = folder / "report.html"
        run(elbo, "report", folder, "-o", page)
        check_page(page, "sd(Subject)")
        for picture in sys.argv[2:]:
            size = "--window-size=1100,1500"
            chromium(page, f"--screenshot={Path(picture).resolve()}", size, "--hide-scrollbars")

        check_loo(elbo, folder)

        hostile = pandas.read_csv(DATA / "orthodont.csv").rename(columns={"age": HOSTILE})
        hostile.to_csv(folder / "hostile.csv")
        run(elbo, "regress", "distance ~ . - Subject", folder / "hostile.csv", *flags)
        columns = pandas.read_csv(folder / "draws.csv").columns
        require(not any(column.startswith("=") for column in columns), "a name became a formula")
        run(elbo, "report", folder, "-o", page)
        check_page(page, "&lt;img id=")


if __name__ == "__main__":
    main()
