import json
import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import elbo

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def data():
    return ROOT / "examples" / "data"


@pytest.fixture(scope="session")
def command():
    """Runs the `elbo` command, and gives its JSON or else its text."""
    program = os.environ.get("ELBO_COMMAND", ROOT / "target" / "debug" / "elbo")

    def run(*arguments):
        line = [program, *map(str, arguments)]
        text = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
        return json.loads(text) if "--json" in line else text

    return run


@pytest.fixture(scope="session")
def children(data):
    return pd.read_csv(data / "orthodont.csv")


@pytest.fixture(scope="session")
def growth(children):
    return elbo.regress("distance ~ age + Sex + (1|Subject)", children, seed=3, loo=True)
