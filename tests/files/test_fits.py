import json
from pathlib import Path

import numpy as np
import pytest

import growfrag as gf
from lab import ADDER

CELLS = gf.simulate(ADDER, 20, 30, start=2, rng=0)


@pytest.mark.parametrize(
    ("control", "family"), [("adder", "spline"), ("timer", "lognormal"), ("sizer", "multistep"), ("adder", "k*x^n")]
)
def test_a_fit_comes_back_whole(control, family, tmp_path):
    fit = gf.fit(CELLS, control, family)
    fit.save(tmp_path / "fit.json")
    again = gf.Fit.load(tmp_path / "fit.json")
    assert repr(again) == repr(fit) and again.summary().equals(fit.summary())
    assert again.model == fit.model == gf.Model.load(tmp_path / "fit.json")
    assert again.division_rate(3.9) == fit.division_rate(3.9) and again.bootstrap(3, 0).equals(fit.bootstrap(3, 0))


def test_format_version_1_loads():
    """This file, of simulated cells, is a promise to users: never change it."""
    path = Path(__file__).parent / "fit-v1.json"
    fit, record = gf.Fit.load(path), json.loads(path.read_text(encoding="utf-8"))
    assert fit.params == pytest.approx(record["params"]) and fit.stderr == pytest.approx(record["stderr"], rel=1e-5)
    knots = record["model"]["hazard"]
    assert fit.model.hazard(knots["x"]) == pytest.approx(np.exp(knots["log_spline"])) == fit.hazard(knots["x"])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade"), ({"cells": {}}, "damaged"), ({"params": {"c": 1, "alpha": 2}}, "edited")],
)
def test_a_changed_file_is_refused(change, message, tmp_path):
    gf.fit(CELLS).save(path := tmp_path / "fit.json")
    path.write_text(json.dumps(json.loads(path.read_text(encoding="utf-8")) | change))
    with pytest.raises(gf.InputError, match=message):
        gf.Fit.load(path)
