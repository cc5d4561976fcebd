"""Whatever a user gives as data, in the form that the extension reads."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from ._columns import Column, columns_of, is_a, is_frame, label
from ._elbo import Data, InputError
from ._options import Path, encoded


class Reading(TypedDict, total=False):
    """The command's flags of these names. A `header` of 0 is none."""

    delimiter: str
    decimal: str
    encoding: str
    header: int
    missing: Sequence[str]
    date_order: Literal["dmy", "mdy"]
    sheet: str
    format: Literal["ldac", "text", "counts", "matrix-market", "uci", "long"]
    stream_above: int


class File:
    """A file with a way to read it. A bare path is read by what its content shows."""

    def __init__(self, path: Path, **reading: Unpack[Reading]) -> None:
        self.path, self.reading = path, reading

    def __repr__(self) -> str:
        return f"File({self.path!r}, **{self.reading})"


def _file(data: object) -> Data | None:
    if isinstance(data, str | os.PathLike):
        data = File(data)
    return Data.file(data.path, encoded(**data.reading)) if isinstance(data, File) else None


def _is_sparse(data: object) -> bool:
    return is_a(data, "scipy.sparse", "spmatrix") or is_a(data, "scipy.sparse", "sparray")


def of_columns(columns: list[tuple[str, Column]], name: str = "the frame") -> Data:
    return Data.table(name, [(key, own.values.tobytes(), own.labels) for key, own in columns])


def table(data: Any) -> Data:
    """Rows and columns. Those of an array are `V1`, `V2` and so on."""
    if is_frame(data):
        return of_columns(columns_of(data))
    return _file(data) or _array(data.toarray() if _is_sparse(data) else data)


def counts(data: Any) -> Data:
    """A table, which stays sparse if it is."""
    return _matrix_market(data) if _is_sparse(data) else table(data)


def corpus(data: Any) -> Data:
    """Counts with a row for each document, or the documents' texts."""
    if _is_sparse(data):
        return _matrix_market(data)
    if is_frame(data):
        return _named_counts(columns_of(data))
    if file := _file(data):
        return file
    rows = data if np.iterable(data) and getattr(data, "ndim", 1) > 1 else list(data)
    if isinstance(rows, list) and any(isinstance(row, str) for row in rows):
        # A document with no words is a line that has none, which keeps its place at either end.
        lines = ((" ".join(row.split()) if isinstance(row, str) else "") or "." for row in rows)
        return _lines("the documents", lines, format="text")
    return _array(rows, format="counts")


def vocabulary(terms: Path | Iterable[str]) -> Data:
    if isinstance(terms, str | os.PathLike):
        return Data.file(terms, "{}")
    return _lines("the vocabulary", (" ".join(str(term).splitlines()) for term in terms))


def stan_data(data: Mapping[str, Any] | Path | None, name: str) -> Data:
    if isinstance(data, str | os.PathLike):
        return Data.file(data, "{}")
    members = {key: _stan_value(value) for key, value in (data or {}).items()}
    return Data.content(name, encoded(**members).encode(), "{}")


def _stan_value(value: Any) -> Any:
    """Truth values and whole numbers become integers, which Stan takes for reals too."""
    if isinstance(value, Mapping):
        return {key: _stan_value(part) for key, part in value.items()}
    try:
        array = np.asarray(value.to_numpy() if hasattr(value, "to_numpy") else value, dtype=float)
    except (TypeError, ValueError):
        return value
    if np.isfinite(array).all():
        is_whole = (array == array.round()).all() and (np.abs(array) < 2**31).all()
        return array.astype(int) if is_whole else array
    spelt = array.astype(object)
    spelt[np.isnan(array)] = "NaN"
    spelt[array == np.inf], spelt[array == -np.inf] = "Infinity", "-Infinity"
    return spelt


def _lines(name: str, lines: Iterable[str], **reading: str) -> Data:
    text = "".join(line + "\n" for line in lines)
    return Data.content(name, text.encode(errors="replace"), encoded(**reading))


def _array(data: Any, **reading: str) -> Data:
    try:
        if np.iscomplexobj(data):
            raise ValueError("they are complex")
        array = np.ma.filled(np.asanyarray(data, dtype=float), np.nan)
    except (TypeError, ValueError) as cause:
        kind = type(data).__name__
        raise InputError(
            f"cannot take the {kind} as numbers ({cause}); give a frame, an array or a path"
        ) from None
    if array.ndim not in (1, 2):
        raise InputError(f"the data have shape {array.shape}; give a frame, a matrix or a path")
    file = io.BytesIO()
    np.save(file, np.asarray(array))
    return Data.content("the array", file.getvalue(), encoded(**reading))


def _matrix_market(matrix: Any) -> Data:
    from scipy.io import mmwrite

    file = io.BytesIO()
    mmwrite(file, matrix.astype(float), symmetry="general")
    return Data.content("the matrix", file.getvalue(), encoded(format="matrix-market"))


def _named_counts(columns: list[tuple[str, Column]]) -> Data:
    def cells(column: Column) -> list[str]:
        spelt = column.as_labels()
        labels = np.array([*(spelt.labels or []), "NA"], dtype=object)
        return list(labels[np.nan_to_num(spelt.values, nan=-1).astype(int)])

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(label(name) for name, _ in columns)
    writer.writerows(zip(*(cells(column) for _, column in columns), strict=True))
    reading = encoded(format="counts", header=1, delimiter=",")
    return Data.content("the frame", text.getvalue().encode(), reading)
