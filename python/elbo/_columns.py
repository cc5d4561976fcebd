"""The columns of pandas and Polars frames, and of dicts, as numbers or as labels."""

import datetime
import decimal
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._elbo import InputError

Numbers = NDArray[np.float64]

# Beyond it, doubles cannot tell neighbouring identifiers apart.
LARGEST_WHOLE = 2**53


@dataclass(frozen=True)
class Column:
    """Numbers, with NaN where one is missing. With `labels`, they are positions among those."""

    values: Numbers
    labels: list[str] | None = None
    # Whether the labels are in an order that the user gave them.
    has_order: bool = False

    def labels_in_use(self) -> list[str]:
        used = np.unique(self.values[~np.isnan(self.values)])
        return [(self.labels or [])[int(code)] for code in used]

    def as_labels(self) -> "Column":
        if self.labels is not None:
            return self
        distinct, codes = np.unique(self.values, return_inverse=True)
        return _coded(np.where(np.isnan(self.values), -1, codes), distinct)


def is_a(value: object, module: str, kind: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def is_frame(data: object) -> bool:
    is_records = isinstance(data, np.ndarray) and data.dtype.names is not None
    frames = [("pandas", "DataFrame"), ("polars", "DataFrame"), ("polars", "LazyFrame")]
    return is_records or isinstance(data, Mapping) or any(is_a(data, *kind) for kind in frames)


def columns_of(frame: Any) -> list[tuple[str, Column]]:
    if is_a(frame, "polars", "LazyFrame"):
        frame = frame.collect()
    if is_a(frame, "polars", "DataFrame"):
        named = [(series.name, series) for series in frame.get_columns()]
    elif isinstance(frame, np.ndarray):
        named = [(name, frame[name]) for name in frame.dtype.names or ()]
    else:
        named = list(frame.items())
    return [(str(name), _column(name, values)) for name, values in named]


def label(value: Any) -> str:
    """As a file would have it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _column(name: object, values: Any) -> Column:
    if is_a(values, "polars", "Series"):
        return _of_polars(values)
    if is_a(values, "pandas", "Series") or is_a(values, "pandas", "Categorical"):
        return _of_pandas(sys.modules["pandas"].Series(values))
    # NumPy would turn a NaN among words into a word.
    array = np.asanyarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(f"the column `{name}` has shape {array.shape}; give one value a row")
    if array.dtype.kind in "fiu" and not _is_too_long(array):
        return Column(np.ma.filled(array.astype(float), np.nan))
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]")
    return _of_objects(array.tolist())


def _of_pandas(series: Any) -> Column:
    if series.dtype == "category":
        return _coded(series.cat.codes.to_numpy(), series.cat.categories, has_order=True)
    if series.dtype.kind in "fiu" and not _is_too_long(series):
        return Column(series.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, distinct = series.factorize()
    except TypeError:
        codes, distinct = series.astype(str).factorize()
    known = _of_objects(distinct.tolist())
    return Column(np.append(known.values, np.nan)[codes], known.labels)


def _of_polars(series: Any) -> Column:
    polars = sys.modules["polars"]
    if series.dtype == polars.Enum:
        codes = series.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return _coded(codes, series.dtype.categories, has_order=True)
    if series.dtype.is_numeric():
        numbers = series.cast(polars.Float64).to_numpy()
        if not (series.dtype.is_integer() and (np.abs(numbers) >= LARGEST_WHOLE).any()):
            return Column(numbers)
    return _of_objects(series.to_list())


def _is_too_long(array: Any) -> bool:
    return array.dtype.kind in "iu" and bool((abs(array) > LARGEST_WHOLE).any())


def _is_missing(value: Any) -> bool:
    if value is None or is_a(value, "pandas.api.typing", "NAType"):
        return True
    return np.ndim(value) == 0 and bool(value != value)


def _is_number(value: Any) -> bool:
    if isinstance(value, int | np.integer):
        return not isinstance(value, bool) and abs(int(value)) <= LARGEST_WHOLE
    return isinstance(value, float | np.floating | decimal.Decimal)


def _of_objects(values: list[Any]) -> Column:
    values = [None if type(own) is not str and _is_missing(own) else own for own in values]
    if all(value is None or _is_number(value) for value in values):
        return Column(np.array(values, dtype=float))
    positions: dict[str, int] = {}
    texts = (own if own is None or type(own) is str else label(own) for own in values)
    codes = [-1 if text is None else positions.setdefault(text, len(positions)) for text in texts]
    return _coded(np.array(codes), positions)


def _coded(codes: NDArray[Any], labels: Iterable[Any], has_order: bool = False) -> Column:
    return Column(np.where(codes < 0, np.nan, codes), [label(own) for own in labels], has_order)
