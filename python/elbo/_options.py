"""The keywords that fits share, and their way to the extension."""

import json
import os
from collections.abc import Iterable
from typing import Any, Literal, TypedDict

Path = str | os.PathLike[str]
Guide = Literal["mean-field", "low-rank", "full-rank"]


class Options(TypedDict, total=False):
    """What every fit takes. Each is the command's flag of that name, but for the last three."""

    seed: int
    threads: int | None
    draws: int | None
    max_iterations: int | None
    restarts: int | None
    batch_size: int | None
    device: Literal["cpu", "ndarray", "wgpu"]
    adapter: int | str | None
    # A folder in which the fit keeps its state, and whether to go on from what is there.
    checkpoint: Path | None
    resume: bool
    # Whether to make what only a report shows.
    pictures: bool


def encoded(**values: Any) -> str:
    """As JSON, with arrays and other collections as lists."""
    return json.dumps(values, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "items"):
        return dict(value.items())
    if isinstance(value, Iterable):
        return list(value)
    raise TypeError(f"cannot use a {type(value).__name__} here; give numbers, text or arrays")
