"""GPBoost's logistic fit of `y ~ x + (1|a) + (1|b)` to a CSV file, with its defaults.

It prints each effect's mean and sd as `elbo regress --json` does.
"""

import json
import sys
from contextlib import redirect_stdout
from typing import Any

import gpboost
import numpy as np
import pandas as pd

FACTORS: list[str] = ["a", "b"]


def effects(rows: Any) -> list[dict[str, Any]]:
    model = gpboost.GPModel(group_data=rows[FACTORS], likelihood="bernoulli_logit")
    model.fit(y=rows["y"], X=np.column_stack([np.ones(len(rows)), rows["x"]]))
    by_row = model.predict_training_data_random_effects(predict_var=True)
    means, variances = np.hsplit(np.asarray(by_row), 2)
    return [
        {"name": f"{factor}[{level}]", "mean": means[row, at], "sd": variances[row, at] ** 0.5}
        for at, factor in enumerate(FACTORS)
        for level, row in zip(*np.unique(rows[factor], return_index=True), strict=True)
    ]


def main() -> None:
    with redirect_stdout(sys.stderr):
        parameters = effects(pd.read_csv(sys.argv[1]))
    print(json.dumps({"parameters": parameters}))


if __name__ == "__main__":
    main()
