"""Draws with named dimensions, for ArviZ."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ._columns import Numbers

Dimensions = Mapping[str, Sequence[str]]

# Those of the ready-made models' arrays.
OF_MODELS: dict[str, Dimensions] = {
    "regression": {"coefficients": ["coefficient"], "cut": ["cutpoint"]},
    "mixture": {
        "weight": ["component"],
        "mean": ["component", "column"],
        "sd": ["component", "column"],
        "cov": ["component", "column", "other_column"],
    },
    "factor": {"theta": ["row", "factor"], "beta": ["column", "factor"]},
    "topics": {"topic": ["topic_number", "term"]},
}


def _coordinates(shape: tuple[int, ...], elements: list[str]) -> list[list[Any]]:
    """The labels along each axis, from elements' names such as `mean[2,waiting]`."""
    stems = {element.partition("[")[0] for element in elements}
    is_indexed = len(stems) == 1 and all(element.endswith("]") for element in elements)
    axes: list[list[Any]] = []
    for axis, length in enumerate(shape):
        stride = math.prod(shape[axis + 1 :])
        own = elements[: length * stride : stride] if elements else []
        if is_indexed:
            own = [name.partition("[")[2][:-1].split(",", len(shape) - 1)[axis] for name in own]
        counted = list(range(1, length + 1))
        is_counted = own == [str(index) for index in counted] or len(set(own)) < length
        axes.append(counted if is_counted else own)
    return axes


def inference_data(
    variables: Mapping[str, tuple[Numbers, list[str]]],
    dimensions: Dimensions,
    coordinates: Mapping[str, Sequence[Any]],
    attributes: Mapping[str, Any],
    unnamed: str,
) -> Any:
    """`unnamed` is the pattern for the axis of a vector that `dimensions` leaves out."""
    import arviz
    import xarray

    arrays = {}
    for name, (draws, elements) in variables.items():
        shape = draws.shape[1:]
        names = list(dimensions.get(name, ()))
        if len(names) != len(shape):
            numbered = [f"{name}_dim_{axis}" for axis in range(len(shape))]
            names = [unnamed.format(name)] if len(shape) == 1 else numbered
        axes = zip(names, _coordinates(shape, elements), strict=True)
        labels = {axis: list(coordinates.get(axis, own)) for axis, own in axes}
        labels = {"chain": [0], "draw": list(range(len(draws))), **labels}
        arrays[name] = xarray.DataArray(draws[None], labels, list(labels))
    posterior = xarray.Dataset(arrays, attrs=dict(attributes))
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})
