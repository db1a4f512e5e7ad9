"""Cells that are probably errors of tracking, and the correction for frames."""

import numpy as np
import pandas as pd

from growfrag._core.arguments import Flags
from growfrag._core.errors import InputError

FILAMENT = 3  # Times the median division size.
SUSPECTS = {
    "no_growth": "cells that divided without having grown",
    "false_divisions": "cycles short enough to suggest a false division",
    "filaments": f"cells of filament size, over {FILAMENT} times the median division size",
}


def _median(cells: pd.DataFrame, values: pd.Series) -> pd.Series | float:
    """The median over the cells that divided, within each condition."""
    values = values.where(cells["divided"])
    if values.isna().all():
        return np.nan
    return (
        values.groupby(cells["condition"], dropna=False).transform("median")
        if "condition" in cells
        else values.median()
    )


def suspects(cells: pd.DataFrame, interval: float | None) -> dict[str, Flags]:
    """The cells of each kind in `SUSPECTS`."""
    lifetimes, usual = cells["lifetime"], _median(cells, cells["lifetime"])
    short = lifetimes < usual / 5
    if interval:  # Three frames span two intervals.
        short |= (lifetimes < 2.5 * interval) & (lifetimes < usual / 2)
    found = {
        "no_growth": cells["divided"] & (cells["division_size"] <= cells["birth_size"]),
        "false_divisions": cells["divided"] & short,
        "filaments": cells["division_size"] > FILAMENT * _median(cells, cells["division_size"]),
    }
    return {name: flags.to_numpy() for name, flags in found.items()}


def add_half_frames(cells: pd.DataFrame, interval: float | None) -> None:
    """Carry each cycle half a frame beyond its first frame, and its last if it divided, at the usual growth rate."""
    if not interval or cells["lifetime"].isna().all():
        raise InputError("The correction for half frames needs lifetimes and the frame interval. Give the interval.")
    with np.errstate(all="ignore"):
        rates = np.log(cells["division_size"] / cells["birth_size"]) / cells["lifetime"].where(cells["lifetime"] > 0)
    factor = np.exp(_median(cells, rates) * interval / 2)
    cells["birth_size"] /= factor
    cells["division_size"] *= np.where(cells["divided"], factor, 1)
    cells["birth_time"] -= interval / 2
    cells["lifetime"] += np.where(cells["divided"], interval, interval / 2)
