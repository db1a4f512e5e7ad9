import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import growfrag as gf

GRID = ("--a", 10, "--h", 0.025)


def is_png(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


def test_invariant_reports_the_librarys_law_in_every_form(run):
    law = gf.FiniteVolume(gf.Model("2", "3*x"), 10, 0.025).invariant()
    model = ("--growth", 2, "--division", "c*x", "--param", "c=3")
    assert f"{law.mean():.6g}" in run("invariant", *model, *GRID).out
    assert run("invariant", *model, *GRID, "--json", "--out", "a.csv", "--plot", "a.png").json["mean"] == law.mean()
    assert [float(mass) for mass in pd.read_csv("a.csv", dtype=str)["mass"]] == law.masses.tolist()
    assert is_png("a.png") and sorted(os.listdir()) == ["a.csv", "a.png"]


def test_simulate_reports_a_seed_that_repeats_it(run):
    command = ("simulate", "--hazard", "x", *GRID, "--generations", 20, "--lineages", 3, "--json")
    first = run(*command, "--out", "a.csv", "--plot", "a.png").json
    assert run(*command, "--seed", first["seed"]).json == first
    assert pd.read_csv("a.csv").groupby("lineage").size().tolist() == [20, 20, 20] and is_png("a.png")


def test_converge_and_examples(run):
    rows = run("converge", "--division", "x^2", "--h", "0.1,0.05", "--json", "--plot", "a.png").json["rows"]
    assert rows[0]["order"] is None and rows[1]["difference"] == pytest.approx(7.5368e-2, rel=1e-4)
    text = run("examples", "--plot", "b.png", "--out", "b.csv").out
    assert "1.5353e-01" in text and "2.0364e-01" in text
    assert len(pd.read_csv("b.csv")) == 24 and is_png("a.png") and is_png("b.png")


def test_warnings_reach_standard_error_and_the_json(run):
    outcome = run("invariant", "--hazard", "x", "--a", 2, "--h", 0.01, "--json")
    assert outcome.err.startswith("Warning: a = 2 is too small")
    assert "too small" in outcome.json["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("invariant",), "--division"),
        (("invariant", "--division", "x^2 - 1"), "negative"),
        (("invariant", "--division", "9^9^9^9"), "too large"),
        (("invariant", "--division", "c", "--param", "c"), "NAME=NUMBER"),
        (("invariant", "--hazard", "x", "--a", 10, "--h", 0.3), "nearest h"),
        (("invariant", "--hazard", "x", *GRID, "--max-iterations", 2), "did not converge"),
        (("invariant", "--hazard", "x", "--out", "missing/a.csv"), "does not exist"),
        (("invariant", "--hazard", "x", "--plot", "a.doc"), ".png"),
        (("converge", "--hazard", "x", "--h", "fine"), "takes numbers"),
        (("simulate", "--hazard", "x", "--generations", 10**12), "limit"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, arguments, message):
    outcome = run(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_a_failed_write_keeps_the_old_file(run, monkeypatch):
    def fill_the_disk(self, path, **options):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    Path("a.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    assert "No space left" in run("invariant", "--hazard", "x", "--out", "a.csv").err
    assert os.listdir() == ["a.csv"] and Path("a.csv").read_text() == "old"


def test_help_imports_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "growfrag", "--help"], capture_output=True, text=True
    )
    assert "invariant" in done.stdout and "typer" in done.stderr and "numpy" not in done.stderr
