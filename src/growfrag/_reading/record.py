"""The columns of one sheet by role, and the account of what was done with them."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from growfrag._core.arguments import Array, Integers
from growfrag._core.errors import InputError
from growfrag._reading.columns import Choice
from growfrag._reading.sheet import Sheet


@dataclass
class Account:
    """What a user is told. Each count is keyed by a phrase that starts with a plural, as in "cells with no size"."""

    notes: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    doubts: Counter[str] = field(default_factory=Counter)


def sentences(counts: Counter[str]) -> list[str]:
    """Each phrase with its count, if that is not 0."""
    return [f"{n:,} {re.sub(r's(?= |,)', '', text, count=1) if n == 1 else text}" for text, n in counts.items() if n]


class Record:
    """A sheet's chosen columns."""

    def __init__(self, sheet: Sheet, choice: Choice) -> None:
        self.units, self._positions, self._places = choice.units, choice.positions, choice.places
        self._columns = sheet.columns([*choice.positions.values(), *choice.places])

    def __contains__(self, role: str) -> bool:
        return role in self._positions

    def numbers(self, role: str) -> Array:
        return self._columns[self._positions[role]].numbers()

    def flags(self, role: str) -> Array:
        return self._columns[self._positions[role]].flags()

    def labels(self, role: str) -> pd.Series:
        return self._columns[self._positions[role]].labels()

    def lineages(self) -> Integers | None:
        """A number for each lineage, or for each place that holds one. No lineage spans two conditions."""
        parts = [self.labels("lineage")] if "lineage" in self else [self._columns[p].labels() for p in self._places]
        if not parts:
            return None
        return codes(*parts, *([self.labels("condition")] if "condition" in self else []))

    def family(self, within: Integers | None) -> tuple[Integers, Integers]:
        """Numbers for each row's cell and parent, on one scale. A parent that is missing gets -1."""
        cells, parents = self.labels("cell"), self.labels("parent")
        if cells.isna().any():
            raise InputError(
                f"The cell's label is missing in row {cells.isna().idxmax() + 1:,} of the data. Fill it in."
            )
        if (cells.dtype.kind == "O") != (parents.dtype.kind == "O"):
            cells, parents = (labels.map(_text, na_action="ignore") for labels in (cells, parents))
        both = pd.concat([cells, parents], ignore_index=True)
        numbers = codes(both) if within is None else codes(both, np.tile(within, 2))
        return numbers[: len(cells)], np.where(parents.isna(), -1, numbers[len(cells) :])


def _text(label: object) -> str:
    return label if isinstance(label, str) else str(label).removesuffix(".0")


def codes(*columns: pd.Series | Array | Integers) -> Integers:
    """A number from 0 for each combination of labels, in order of appearance."""
    result = pd.factorize(columns[0], use_na_sentinel=False)[0]
    for column in columns[1:]:
        more, labels = pd.factorize(column, use_na_sentinel=False)
        result = pd.factorize(result * len(labels) + more)[0]
    return np.asarray(result, dtype=np.int64)


def ancestry(mothers: Integers) -> tuple[Integers, Integers]:
    """For each row, the row of her first known ancestor and the generations since."""
    roots, depths = np.where(mothers < 0, np.arange(len(mothers)), mothers), (mothers >= 0).astype(np.int64)
    for _ in range(len(mothers).bit_length() + 1):  # Each pass doubles the reach.
        if not depths[roots].any():
            return roots, depths
        roots, depths = roots[roots], depths + depths[roots]
    raise InputError("Some cells are their own ancestors. Check the columns of cell and parent.")
