"""Simulated cells in the forms that labs keep, and the measured cells if they are at hand."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import growfrag as gf

DATA = Path(os.environ.get("GROWFRAG_DATA", Path(__file__).parents[2] / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no measured cells; set GROWFRAG_DATA to their folder")
ADDER = gf.Model("0.02*x", hazard=12.5, control="adder", stages=25, split="beta(400, 400)")
STEP = 1.5


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=gf.GrowfragWarning):
        return function(*arguments, **options)


def film(lineages=3, generations=30):
    """Frames of simulated lineages, and the cells that a reader can know of: the first one's birth is not seen."""
    cells = gf.simulate(ADDER, generations + 15, lineages, start=2, rng=0)
    frames, seen = (gf.microscope(ADDER, cells, STEP, end=35 * generations, per=per) for per in ("frame", "cell"))
    frames["newborn"] = (frames["cell"].diff().ne(0) & frames["parent"].notna()).astype(int)
    return frames, seen[seen["generation"] > 0].reset_index(drop=True)


def assert_same_cells(found, expected, names=("birth_size", "division_size", "lifetime", "divided")):
    assert len(found) == len(expected)
    for name in names:
        np.testing.assert_allclose(found[name].astype(float), expected[name].astype(float), rtol=1e-9, atol=1e-9)
