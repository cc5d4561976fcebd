"""A log density that is written in Python."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._columns import Numbers
from ._elbo import InputError

Function = Callable[[Numbers], tuple[ArrayLike, ArrayLike]]
Shapes = Mapping[str, int | Sequence[int]]


@dataclass(frozen=True)
class Density:
    """A log density on unconstrained numbers, up to a constant, for `elbo.fit`.

    `function` takes points, with shape (n, d), and gives their values (n,) and gradients (n, d).
    Where there is no density its value is -inf or NaN. `shapes` names the parts of a point, in
    order. `constrain` takes points too, and gives the arrays to report, each with n rows; by
    default they are those parts. `dims` names those arrays' axes, and `coords` labels an axis.
    """

    function: Function
    shapes: Shapes
    start: ArrayLike | None = None
    constrain: Callable[[Numbers], Mapping[str, ArrayLike]] | None = None
    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    name: str = "a log density"


class Bridge:
    """What the extension calls. It gives and takes bytes, and checks every shape."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._shapes = {name: _shape(name, own) for name, own in density.shapes.items()}
        self.names = [name for name, own in self._shapes.items() for _ in range(math.prod(own))]
        size = len(self.names)
        if size == 0:
            raise InputError("the density has no parameters, so there is nothing to fit")
        start = np.zeros(size) if density.start is None else density.start
        self.start: list[float] = _checked("`start`", np.ravel(start), (size,)).tolist()

    def _points(self, raw: bytearray) -> Numbers:
        return np.frombuffer(raw).reshape(-1, len(self.names))

    def values_and_gradients(self, raw: bytearray) -> tuple[bytes, bytes]:
        points = self._points(raw)
        answer: object = self._density.function(points)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            kind = type(answer).__name__
            raise InputError(f"the function gave a {kind}; give a pair of values and gradients")
        given = f"for points of shape {points.shape}, the function's"
        values = _checked(f"{given} values", answer[0], points.shape[:1])
        return values.tobytes(), _checked(f"{given} gradients", answer[1], points.shape).tobytes()

    def constrain(self, raw: bytearray) -> list[tuple[str, list[int], list[str] | None, bytes]]:
        points, variables = self._points(raw), []
        arrays: object = (self._density.constrain or self._parts)(points)
        if not isinstance(arrays, Mapping):
            raise InputError(f"`constrain` gave a {type(arrays).__name__}; give a dict of arrays")
        for name, array in arrays.items():
            shape = np.shape(array)[1:]
            what = f"for {len(points)} points, the `{name}` of `constrain`"
            values = _checked(what, array, (len(points), *shape))
            if values.size:
                variables.append((name, list(shape), self._labels(name, shape), values.tobytes()))
        return variables

    def _parts(self, points: Numbers) -> dict[str, Numbers]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(points, ends[:-1], axis=1), strict=True)
        return {name: part.reshape(len(points), *shape) for (name, shape), part in parts}

    def _labels(self, name: str, shape: tuple[int, ...]) -> list[str] | None:
        dims, coords = self._density.dims.get(name, ()), self._density.coords
        if not any(dim in coords for dim in dims):
            return None
        pairs = zip(dims, shape, strict=False)
        axes = [coords.get(dim, range(1, length + 1)) for dim, length in pairs]
        if len(dims) != len(shape) or tuple(map(len, axes)) != shape:
            raise InputError(
                f"`{name}` has shape {shape}, which its `dims` and `coords` do not fit"
            )
        return [f"{name}[{','.join(map(str, own))}]" for own in itertools.product(*axes)]


def _shape(name: str, given: int | Sequence[int]) -> tuple[int, ...]:
    shape = np.atleast_1d(given)
    if shape.size and (shape.dtype.kind not in "iu" or shape.ndim > 1 or shape.min() < 0):
        raise InputError(f"the shape of `{name}` is {given!r}; give a length, or a tuple of them")
    return tuple(shape.tolist())


def _checked(what: str, given: Any, shape: tuple[int, ...]) -> Numbers:
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{what} must be numbers: {cause}") from None
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}, not {array.shape}")
    return array
