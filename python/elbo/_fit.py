"""A fitted model."""

import html
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from . import _arviz, _data, _elbo
from ._columns import Numbers, is_a
from ._options import Path, encoded

FIGURES = ["mean", "sd", "q2.5", "q50", "q97.5"]
# How the description of each ready-made model tells it from the others.
KINDS = {" ~ ": "regression", "mixture": "mixture", "factor": "factor", "allocation": "topics"}


class FitWarning(UserWarning):
    """Something that bears on a result, such as dropped rows or a failed check."""


def warn(messages: Iterable[str], stacklevel: int) -> None:
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)


class Fit:
    """A model with its posterior. It prints as a table, and a notebook shows its report.

    `fit["sigma"]` gives the draws of a variable or of one element, with the draw as the first axis.
    """

    def __init__(
        self,
        fitted: _elbo.Fitted,
        dimensions: _arviz.Dimensions | None = None,
        coordinates: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self._fitted, self._dimensions, self._coordinates = fitted, dimensions, coordinates

    @property
    def verdict(self) -> str:
        """`reliable`, `unchecked`, `unreliable` or `not-converged`."""
        return self._fitted.verdict()

    @property
    def reasons(self) -> list[str]:
        """What the checks saw, and what to try."""
        return self._fitted.reasons()

    @property
    def warnings(self) -> list[str]:
        """What bears on the result whatever the verdict, such as a prior at odds with the data."""
        return self._fitted.warnings()

    @property
    def notes(self) -> list[str]:
        """What else happened, such as what a Stan program printed. Notes are not saved."""
        return self._fitted.notes()

    @property
    def method(self) -> str:
        """The steps that made the draws."""
        return str(self._json["method"])

    @property
    def elbo(self) -> float:
        """The guide's evidence lower bound."""
        return float(self._json["elbo"] if self._json["elbo"] is not None else "nan")

    @property
    def names(self) -> list[str]:
        """Those of the variables."""
        return list(self._shapes)

    @cached_property
    def _json(self) -> dict[str, Any]:
        return self.to_dict()

    @cached_property
    def _shapes(self) -> dict[str, list[int]]:
        return dict(self._fitted.variables())

    @cached_property
    def _kind(self) -> str | None:
        model = self._json["model"] if self._json["rows_used"] else ""
        return next((kind for mark, kind in KINDS.items() if mark in model), None)

    def _mean(self, variable: str) -> Numbers:
        """The summaries' own, which are exact in a closed-form fit."""
        means = {row["name"]: row["mean"] for row in self._json["parameters"]}
        own = [means[name] for name in self._fitted.element_names(variable)]
        return np.array(own, dtype=float).reshape(self._shapes[variable][1:])

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return dict(json.loads(self._fitted.json()))

    def summary(self) -> Any:
        """A pandas frame, with each element's mean, sd and quantiles."""
        return _summaries(self._json["parameters"], "name")

    def table(self, all: bool = False) -> str:
        """The command's table; with `all`, of group effects and long arrays too."""
        return self._fitted.table(all)

    def __getitem__(self, name: str) -> Numbers:
        if name in self._shapes:
            return np.frombuffer(self._fitted.values(name)).reshape(self._shapes[name])
        for variable, shape in self._shapes.items():
            if name in (elements := self._fitted.element_names(variable)):
                return self[variable].reshape(shape[0], -1)[:, elements.index(name)].copy()
        raise KeyError(f"there is no `{name}` in the fit; its variables are {self.names}")

    def __iter__(self) -> Any:
        return iter(self._shapes)

    def predict(
        self,
        data: Any,
        *,
        type: Literal["response", "mean", "link"] = "response",
        population: bool = False,
        all_draws: bool = False,
        weights: bool = False,
    ) -> Any:
        """The columns of `elbo predict`, with NaN in a row that lacks a value.

        The result is a Polars frame if `data` is one, and otherwise a pandas frame with its index.
        """
        if self._kind is None:
            raise _elbo.InputError(
                "only a ready-made model predicts; compute predictions from the draws, or in a "
                "Stan program's generated quantities"
            )
        options = encoded(type=type, population=population, all_draws=all_draws, weights=weights)
        names, values = self._predicted(data, options)
        if is_a(data, "polars", "DataFrame") or is_a(data, "polars", "LazyFrame"):
            import polars

            return polars.DataFrame(values, schema=names, orient="row")
        import pandas

        is_indexed = is_a(data, "pandas", "DataFrame") or is_a(data, "pandas", "Series")
        return pandas.DataFrame(values, data.index if is_indexed else None, names)

    def recommend(self, data: Any, count: int = 10) -> list[list[str]]:
        """For each row, a factorisation's best `count` columns in which the row has no count."""
        best, said = self._fitted.recommend(_data.counts(data), count)
        warn(said, 2)
        return best

    def _predicted(self, data: Any, options: str = "{}") -> tuple[list[str], Numbers]:
        readers: dict[str | None, Callable[[Any], _elbo.Data]]
        readers = {"topics": _data.corpus, "factor": _data.counts}
        rows = readers.get(self._kind, _data.table)(data)
        names, values, said = self._fitted.predict(rows, options)
        warn(said, 3)
        return names, np.frombuffer(values).reshape(-1, len(names))

    def effects(
        self,
        data: Any,
        of: str,
        *,
        by: str | None = None,
        weights: str | None = None,
        population: bool = False,
    ) -> Any:
        """How a regression's expected value changes with the column `of`, averaged over `data`."""
        options = encoded(by=by, weights=weights, population=population)
        summaries, said = self._fitted.effects(_data.table(data), of, options)
        warn(said, 2)
        return _summaries(json.loads(summaries), "term")

    def to_arviz(self) -> Any:
        """The draws as one chain of ArviZ's posterior. The verdict is among its attributes."""
        variables = {name: (self[name], self._fitted.element_names(name)) for name in self}
        dimensions = self._dimensions or _arviz.OF_MODELS.get(self._kind or "", {})
        about = {"inference_library": "elbo", "method": self.method, "verdict": self.verdict}
        unnamed = "{}_level" if self._kind == "regression" else "{}_dim_0"
        return _arviz.inference_data(variables, dimensions, self._coordinates or {}, about, unnamed)

    def save(self, folder: Path) -> None:
        """Writes `fit.json`, `draws.csv` and `elbo.csv`, as the command's `--out` does."""
        self._fitted.save(folder)

    def report(self, path: Path | None = None) -> str:
        """One self-contained HTML page, which is also written to `path` if that is given."""
        if path is not None:
            self._fitted.save_report(path)
        return self._fitted.html()

    def __repr__(self) -> str:
        return self.table().rstrip()

    def _repr_html_(self) -> str:
        # In a frame, so that the page's style and the notebook's leave each other alone.
        page, style = html.escape(self.report()), "width:100%;height:48em;border:0"
        return f'<iframe title="elbo report" sandbox style="{style}" srcdoc="{page}"></iframe>'

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._fitted.to_bytes(), self._dimensions, self._coordinates)


def _unpickled(saved: bytes, *names: Any) -> Fit:
    return Fit(_elbo.Fitted.from_bytes(saved), *names)


def _summaries(rows: list[dict[str, Any]], index: str) -> Any:
    import pandas

    frame = pandas.DataFrame(rows).set_index("name").rename_axis(index)
    return frame.astype(dict.fromkeys(FIGURES, float))


def load(path: Path) -> Fit:
    """Opens a `fit.json`, or the one in a folder, from `Fit.save` or the command's `--out`."""
    return Fit(_elbo.Fitted.open(path))


def compare(fits: Mapping[str, Fit]) -> Any:
    """Ranks named regressions that were fitted with `loo=True`, in a pandas frame."""
    import pandas

    ranked = json.loads(_elbo.compare([(name, fit._fitted) for name, fit in fits.items()]))
    warn(ranked["warnings"], 2)
    return pandas.DataFrame(ranked["fits"]).set_index("fit")
