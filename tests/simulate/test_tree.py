import re

import numpy as np
import pytest
from scipy import stats

import growfrag as gf
from evidence import P_LEVEL, Z_LEVEL, chi_square, ks, z_score
from zoo import MODELS, NOISY

EXAMPLE = gf.Model("x", "x^2")
YULE = gf.Model(1, 1)


@pytest.mark.parametrize("stop", [{"time": 7}, {"cells": 1000}, {"time": 7, "cells": 50}, {"cells": 2}])
def test_a_tree_is_whole_and_each_cell_is_counted_once(stop):
    model = EXAMPLE.replace(split="beta(3, 5)")
    cells = gf.grow(model, start=[1.0, 0.5], rng=0, **stop)
    alive = gf.snapshot(model, cells)
    assert sorted(alive["cell"]) == sorted(cells["cell"][~cells["divided"]])
    assert len(alive) == stop.get("cells", len(alive)) and len(cells) == 2 * len(alive) - 2
    daughters, mothers = cells.groupby("parent"), cells[cells["divided"]].set_index("cell")
    assert daughters.size().to_dict() == dict.fromkeys(mothers.index, 2)
    assert daughters["birth_size"].sum().to_numpy() == pytest.approx(mothers["division_size"].to_numpy())
    # With g = x the total size is exp(t) times the founders', even at the very moment of a division.
    times = np.concatenate([np.linspace(0, alive["time"].iloc[0], 9), cells["birth_time"][:200]])
    total = gf.trajectories(model, cells, times).groupby("time")["size"].sum()
    assert total.to_numpy() == pytest.approx(1.5 * np.exp(np.unique(times)), rel=1e-10)


def test_a_constant_rate_gives_the_yule_process():
    alive = gf.snapshot(YULE, gf.grow(YULE, time=1.5, start=np.ones(20_000), rng=0))
    counts = np.bincount(alive.groupby("lineage").size())
    sizes = np.arange(len(counts))
    assert chi_square(counts, stats.geom(np.exp(-1.5)).pmf(sizes)) > P_LEVEL
    assert chi_square(counts, stats.geom(np.exp(-1.4)).pmf(sizes)) < P_LEVEL


def test_stopping_at_a_number_keeps_exactly_the_earliest_divisions():
    # With k cells alive, the next division comes after Exp(k).
    births = np.unique(gf.grow(YULE, cells=100_000, start=1, rng=0)["birth_time"])
    waits = np.diff(births) * np.arange(1, len(births))
    assert ks(waits, stats.expon) > P_LEVEL > ks(waits * 1.05, stats.expon)
    assert z_score(waits[-5000:], 1) < Z_LEVEL


def test_sisters_inherit_their_mothers_growth():
    cells = gf.grow(NOISY["times only, inherited"], cells=60_000, start=np.full(30_000, 1e6), rng=0)
    assert len(cells) == 90_000 and cells["lifetime"].max() < 1e-12
    model = gf.Model("x", hazard=50, stages=50, control="timer", growth_noise=gf.GrowthNoise(0.2, 0.6))
    rates = gf.grow(model, time=1.9, start=np.ones(30_000), rng=0).query("generation == 1")["growth_rate"].to_numpy()
    scores = (np.log(rates.reshape(-1, 2)) + np.log(1.04) / 2) / np.sqrt(np.log(1.04))
    assert z_score(scores.prod(axis=1), 0.36) < Z_LEVEL < z_score(scores.prod(axis=1), 0.6)


@pytest.mark.parametrize("name", MODELS)
def test_steady_states_agree_with_simulation(name):
    model = MODELS[name]
    population, lineage = (gf.steady_state(model, view, 1e-5).sizes for view in ("population", "lineage"))
    # Relatives are alike, so only a tenth of the population is taken.
    culture = gf.snapshot(model, gf.grow(model, cells=50_000, constant=True, rng=1))["size"].sample(
        5000, random_state=0
    )
    assert ks(culture, population) > P_LEVEL > ks(culture, lineage)
    cells = gf.simulate(model, 100, 10_000, start=1, rng=1)
    followed = gf.snapshot(model, cells, 35 * cells["lifetime"].mean())["size"]
    assert ks(followed, lineage) > P_LEVEL > ks(followed, population)


@pytest.mark.parametrize("name", NOISY)
def test_a_noisy_lineage_over_time(name):
    model = NOISY[name]
    cells = gf.simulate(model, 100, 30_000, start=1, rng=1)
    followed = gf.snapshot(model, cells, 35 * cells["lifetime"].mean())["size"]
    law = gf.steady_state(model, "lineage", 1e-5).sizes
    assert ks(followed, law) > P_LEVEL > ks(followed * 1.03, law)


def test_a_constant_population_is_steady_where_one_tree_oscillates():
    with pytest.warns(gf.GrowfragWarning, match="never settles"):
        law = gf.steady_state(EXAMPLE).sizes
    constant, tree = (gf.grow(EXAMPLE, cells=5000, constant=flag, rng=0) for flag in (True, False))
    assert len(constant) == 5000 and not constant["divided"].any()
    assert ks(gf.snapshot(EXAMPLE, constant)["size"], law) > P_LEVEL > ks(gf.snapshot(EXAMPLE, tree)["size"], law)
    with pytest.warns(gf.GrowfragWarning, match="lacks the mothers"):
        gf.snapshot(EXAMPLE, constant, 1.0)


def test_newick_holds_every_cell_under_its_mother():
    cells = gf.grow(YULE, cells=30, start=[1, 1], rng=0)
    text, mothers, lengths, stack = gf.newick(cells), {}, {}, [[]]
    for token in re.findall(r"\(|\)?\d+:[^,();]+", text):
        if token == "(":
            stack.append([])
            continue
        name, length = token.lstrip(")").split(":")
        mothers |= dict.fromkeys(stack.pop() if token[0] == ")" else [], int(name))
        stack[-1].append(int(name))
        lengths[int(name)] = float(length)
    table = cells.set_index("cell")
    assert mothers == table["parent"].dropna().to_dict() and lengths == table["lifetime"].to_dict()
    assert text.count(";\n") == 2 and gf.newick(gf.simulate(YULE, 5000, rng=0)).count("(") == 4999


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say when"),
        ({"time": 18, "start": 1}, "would outgrow the limit"),
        ({"time": 1e300}, "would outgrow the limit"),
        ({"time": 1, "start": 1e30}, "would outgrow the limit"),
        ({"cells": 10**9}, "limit"),
        ({"time": -1}, "at least 0"),
        ({"cells": 2, "start": [1, 1, 1]}, "no more than cells"),
        ({"cells": 10, "time": 1, "constant": True}, "cells alone"),
    ],
)
def test_bad_input_is_refused_before_a_tree_is_built(arguments, message, monkeypatch):
    monkeypatch.setattr("growfrag._simulate.tree._Tree.table", pytest.fail)
    with pytest.raises(gf.InputError, match=message):
        gf.grow(EXAMPLE, rng=0, **arguments)


def test_a_constant_population_is_steady_under_a_lopsided_split():
    model = gf.Model(hazard="x^10", split=0.02)
    sizes = gf.grow(model, cells=30_000, constant=True, rng=0)["division_size"].sample(3000, random_state=0)
    law = gf.steady_state(model, tol=1e-4).sizes
    assert ks(sizes, law) > P_LEVEL > ks(sizes * 1.3, law)
