"""The functions that fit. Their keywords are the command's flags, with `_` for `-`."""

import importlib.util
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _data, _elbo
from ._columns import columns_of, is_a, is_frame, label
from ._density import Bridge, Density, Function, Shapes
from ._fit import Fit, warn
from ._levels import Tags, response_of, untagged
from ._options import Guide, Options, Path, encoded
from ._pymc import from_pymc


def _told(result: Fit) -> Fit:
    """A script may never print its fit, so a bad verdict is a warning too."""
    said = result.warnings
    if result.verdict in ("unreliable", "not-converged"):
        said.append(" ".join([f"the verdict is {result.verdict}.", *result.reasons]))
    warn(said, 3)
    return result


def _texts(values: Iterable[Any] | None) -> list[str]:
    if isinstance(values, str):
        return values.split(",")
    return [] if values is None else [label(value) for value in values]


def _sizes(k: int | range) -> dict[str, Any]:
    if not isinstance(k, range):
        return {"k": k}
    if not k or k.step != 1:
        raise _elbo.InputError(f"`k` is {k}; give consecutive numbers, such as range(2, 9)")
    return {"k": k[0], "up_to": k[-1]}


def regress(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    method: Literal["auto", "advi", "cavi", "gva"] = "auto",
    prior_coef: str | None = None,
    prior_scale: str | None = None,
    prior: Mapping[str, str] | None = None,
    weights: str | None = None,
    levels: Sequence[Any] | None = None,
    loo: bool = False,
    check: bool = False,
    guide: Guide | None = None,
    effort: float | None = None,
    allow_collinear: bool = False,
    holdout: Any = None,
    **options: Unpack[Options],
) -> Fit:
    """Fits a regression, with a formula as in R and lme4, to a frame, a dict of columns or a file.

    Priors are written as for the command: `prior_coef="normal:0,5"`, `prior={"age": "normal:0,1"}`.
    The first category of a pandas categorical or a Polars enum is its baseline.
    """
    if not isinstance(formula, str):
        raise TypeError(f"the formula comes first, as text, not a {type(formula).__name__}")
    columns = columns_of(data) if is_frame(data) else []
    response = dict(columns).get(response_of(formula))
    if levels is None and response is not None and response.has_order:
        levels = response.labels_in_use() if family in ("ordinal", "categorical") else None
    tags = Tags(columns, formula, _texts(levels))
    if tags and holdout is not None and not is_frame(holdout):
        raise _elbo.InputError(
            "the frame's categories have an order; give `holdout` as a frame too"
        )
    rows = _data.of_columns(tags.applied(columns)) if columns else _data.table(data)
    if is_frame(holdout):
        holdout = _data.of_columns(tags.applied(columns_of(holdout)), "the holdout")
    elif holdout is not None:
        holdout = _data.table(holdout)
    settings = encoded(
        family=family,
        method=method,
        prior_coef=prior_coef,
        prior_scale=prior_scale,
        prior={tags.in_name(name): own for name, own in (prior or {}).items()},
        weights=weights,
        levels=_texts(levels),
        loo=loo,
        check=check,
        guide=guide,
        effort=effort,
        allow_collinear=allow_collinear,
        **options,
    )
    try:
        fitted = _elbo.regress(formula, rows, holdout, settings)
    except (_elbo.InputError, _elbo.FitError) as error:
        error.args = (untagged(str(error)),)
        raise
    if tags:
        fitted = _elbo.Fitted.from_bytes(untagged(fitted.to_bytes().decode()).encode())
    return _told(Fit(fitted))


def mixture(
    data: Any,
    k: int | range,
    *,
    columns: Sequence[str] | None = None,
    model: Literal["diagonal", "full", "normal", "unit", "lognormal"] | None = None,
    method: Literal["cavi", "svi", "advi"] | None = None,
    paper_priors: bool = False,
    holdout: Any = None,
    **options: Unpack[Options],
) -> Fit:
    """Clusters the rows of a frame, an array or a file with `k` Gaussian components."""
    scored = None if holdout is None else _data.table(holdout)
    settings = encoded(
        **_sizes(k),
        columns=_texts(columns),
        model=model,
        method=method,
        paper_priors=paper_priors,
        **options,
    )
    return _told(Fit(_elbo.mixture(_data.table(data), scored, settings)))


def factor(
    data: Any,
    k: int | range,
    *,
    columns: Sequence[str] | None = None,
    model: Literal["gamma-poisson", "dirichlet-exponential"] = "gamma-poisson",
    method: Literal["cavi", "svi", "advi"] | None = None,
    paper_priors: bool = False,
    image_width: int | None = None,
    holdout: Any = None,
    **options: Unpack[Options],
) -> Fit:
    """Finds `k` factors of counts: a frame, an array, a sparse matrix or a file."""
    scored = None if holdout is None else _data.counts(holdout)
    settings = encoded(
        **_sizes(k),
        columns=_texts(columns),
        model=model,
        method=method,
        paper_priors=paper_priors,
        image_width=image_width,
        **options,
    )
    return _told(Fit(_elbo.factor(_data.counts(data), scored, settings)))


def topics(
    data: Any,
    k: int | range,
    *,
    vocab: Path | Iterable[str] | None = None,
    method: Literal["collapsed", "cavi", "svi"] | None = None,
    keep_stop_words: bool = False,
    min_count: int | None = None,
    holdout: Any = None,
    **options: Unpack[Options],
) -> Fit:
    """Finds `k` topics in a list of texts, a file, or counts with a row for each document."""
    terms = None if vocab is None else _data.vocabulary(vocab)
    scored = None if holdout is None else _data.corpus(holdout)
    settings = encoded(
        **_sizes(k), method=method, keep_stop_words=keep_stop_words, min_count=min_count, **options
    )
    return _told(Fit(_elbo.topics(_data.corpus(data), terms, scored, settings)))


def stan(
    model: Path,
    data: Mapping[str, Any] | Path | None = None,
    *,
    init: Mapping[str, Any] | Path | None = None,
    method: Literal["auto", "advi"] = "auto",
    guide: Guide | None = None,
    effort: float | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fits a `.stan` file, or a library that BridgeStan has compiled, to a dict or a data file.

    A `.stan` file needs `pip install stanli`, or a checkout of BridgeStan named by `BRIDGESTAN`.
    """
    package = importlib.util.find_spec("stanli")
    folder = next(iter(package.submodule_search_locations or ()), None) if package else None
    start = None if init is None else _data.stan_data(init, "`init`")
    settings = encoded(method=method, guide=guide, effort=effort, stanli=folder, **options)
    return _told(Fit(_elbo.stan(model, _data.stan_data(data, "the dict"), start, settings)))


def fit(
    density: Density | Function | Any,
    shapes: int | Shapes | None = None,
    *,
    start: ArrayLike | None = None,
    method: Literal["auto", "advi"] = "auto",
    guide: Guide | None = None,
    effort: float | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fits a `Density`, a PyMC model, or a function from points (n, d) to values and gradients.

    A function needs `shapes`: d, or names for the parts of a point, as in `{"mu": (), "z": 8}`. It
    is only ever called on this thread. For NumPyro, give `elbo.from_numpyro(model, *args)`.
    """
    if is_a(density, "pymc", "Model"):
        density = from_pymc(density)
    if isinstance(density, Density):
        if shapes is not None:
            raise TypeError("a model has its own shapes; leave out `shapes`")
    elif not callable(density):
        raise TypeError(f"cannot fit a {type(density).__name__}; give a function or a model")
    elif shapes is not None:
        density = Density(density, shapes if isinstance(shapes, Mapping) else {"x": shapes})
    elif start is not None:
        density = Density(density, {"x": np.shape(start)})
    else:
        raise TypeError(
            "give a function's `shapes` or `start`; for a NumPyro model, fit "
            "`elbo.from_numpyro(model, *args)`"
        )
    bridge = Bridge(density if start is None else replace(density, start=start))
    settings = encoded(method=method, guide=guide, effort=effort, **options)
    fitted = _elbo.density(density.name, bridge, bridge.names, bridge.start, settings)
    return _told(Fit(fitted, density.dims, density.coords))
