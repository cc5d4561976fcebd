"""Keeps the order of a frame's categories through a fit.

A fit sorts a factor's levels, and a saved one keeps the order that it has. So each label goes in
behind a tag with its rank, and the tags are taken out of the result.
"""

import re
from dataclasses import replace

from ._columns import Column

TAG = "⟦[0-9]{7}⟧"
# The library takes these for missing values, and so must see them bare.
MISSING = ("", "NA", "NaN")


def _sorts_itself(labels: list[str]) -> bool:
    if all(label.isdecimal() for label in labels):
        return labels == sorted(labels, key=int)
    is_plain = all(re.fullmatch("[A-Za-z][A-Za-z0-9]*", label) for label in labels)
    return is_plain and labels == sorted(labels, key=lambda own: (own.lower(), own.swapcase()))


class Tags:
    """For the columns of `formula` whose order is not the sorted one."""

    def __init__(self, columns: list[tuple[str, Column]], formula: str, levels: list[str]) -> None:
        self._tagged: dict[str, dict[str, str]] = {}
        for name, column in columns:
            labels = [own.strip() for own in column.labels or []]
            labels = [own for own in labels if own not in MISSING]
            is_used = name in formula or re.search(r"(?<![\w.])\.(?![\w.])", formula)
            is_stated = levels and name == response_of(formula)
            if column.has_order and is_used and not is_stated and not _sorts_itself(labels):
                self._tagged[name] = {own: f"⟦{rank:07}⟧{own}" for rank, own in enumerate(labels)}

    def __bool__(self) -> bool:
        return bool(self._tagged)

    def applied(self, columns: list[tuple[str, Column]]) -> list[tuple[str, Column]]:
        return [(name, self._column(name, column)) for name, column in columns]

    def _column(self, name: str, column: Column) -> Column:
        if name not in self._tagged:
            return column
        column = column.as_labels()
        tagged = self._tagged[name]
        return replace(column, labels=[tagged.get(own.strip(), own) for own in column.labels or []])

    def in_name(self, coefficient: str) -> str:
        """The name that a coefficient has during the fit."""
        names = {
            prefix + own: prefix + tagged
            for name, levels in self._tagged.items()
            for prefix in (name, f"`{name}`", f"factor({name})")
            for own, tagged in levels.items()
        }
        return ":".join(names.get(part, part) for part in coefficient.split(":"))


def response_of(formula: str) -> str:
    return formula.partition("~")[0].strip().strip("`")


def untagged(text: str) -> str:
    return re.sub(TAG, "", text)
