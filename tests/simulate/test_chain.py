from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import growfrag as gf
from evidence import P_LEVEL, Z_LEVEL, ks, z_score
from growfrag._simulate import cycle
from zoo import MODELS, NOISY, RoughRate

EXAMPLE = gf.Model("x", "x^2")
ALL = MODELS | {f"noisy {name}": model for name, model in NOISY.items()}


@pytest.mark.parametrize("name", ALL)
def test_simulation_agrees_with_the_solver(name):
    # The start is far from usual, so the last generation owes nothing to the solver.
    cells = gf.simulate(ALL[name], 40, 30_000, start=0.05, rng=1).query("generation == 39")
    added = cells["division_size"] - cells["birth_size"]
    drawn = {"birth": cells["birth_size"], "division": cells["division_size"], "lifetime": cells["lifetime"]}
    for of, values in (drawn | {"added": added}).items():
        law = gf.invariant(ALL[name], 1e-5, of)
        assert ks(values, law) > P_LEVEL > ks(values * 1.12, law), of


@pytest.mark.parametrize("seed", range(3))
def test_hazard_between_birth_and_division_is_exponential(seed):
    rate = RoughRate(seed)
    sizes = gf.sample(gf.Model(hazard=rate), 200_000, rng=seed)[0]
    residuals = rate.integral(2 * sizes[1:]) - rate.integral(sizes[:-1])
    assert ks(residuals, stats.expon) > P_LEVEL > ks(residuals * 1.03, stats.expon)


@pytest.mark.parametrize("model", [*ALL.values(), gf.Model(hazard=RoughRate(0)), gf.Model(hazard="9*(x > 1)")])
def test_the_fast_tables_give_the_cells_of_plain_inversion(model, monkeypatch):
    fast = gf.simulate(model, 20, 2000, start=0.8, rng=0)
    monkeypatch.setattr(cycle, "_WORTH_TABLES", np.inf)
    slow = gf.simulate(model, 20, 2000, start=0.8, rng=0)
    assert not fast.equals(slow)
    assert np.abs(fast["division_size"] / slow["division_size"] - 1).max() < 1e-9
    assert np.abs(fast["lifetime"] - slow["lifetime"]).max() < 1e-9


@pytest.mark.parametrize("start", [1e-100, 1e-9, 1e4])
def test_starts_far_outside_the_usual_range(start):
    sizes = gf.sample(EXAMPLE, 30, 5000, start=start, rng=0)
    assert ks((4 * sizes[:, 0] ** 2 - start**2) / 2, stats.expon) > P_LEVEL
    assert ks(sizes[:, -1], gf.invariant(EXAMPLE)) > P_LEVEL > ks(sizes[:, 0], gf.invariant(EXAMPLE))


def test_huge_starts_halve_and_keep_their_short_lifetimes():
    assert gf.sample(EXAMPLE, 3, 2, start=[1e100, 1e50], rng=0) == pytest.approx(
        np.outer([1e100, 1e50], [0.5, 0.25, 0.125])
    )
    assert gf.sample(gf.Model(hazard="exp(x)"), 2, start=4000, rng=0).tolist() == [[2000, 1000]]
    assert ks(gf.simulate(EXAMPLE, 1, 5000, start=1e20, rng=0)["lifetime"] * 1e40, stats.expon) > P_LEVEL


def test_a_chain_with_no_law_runs_from_a_start_and_widens_its_range():
    # For S = 1/x, each generation adds E - log 2 to log size.
    model = gf.Model(hazard="1/x")
    steps = np.diff(np.log(gf.sample(model, 600, 20, start=1, rng=0))) + np.log(2)
    assert ks(steps, stats.expon) > P_LEVEL > ks(steps * 1.1, stats.expon)
    with pytest.raises(gf.InputError, match="no invariant law to start from"):
        gf.sample(model, 5)
    with pytest.raises(gf.InputError, match="rose above"):
        gf.sample(model, 5000, start=1, rng=0)
    with pytest.raises(gf.InputError, match="fell below"):
        gf.sample(gf.Model(hazard="1 + 9/x"), 5000, start=1, rng=0)


def test_memory_of_the_chains():
    u = gf.sample(EXAMPLE, 3, 100_000, rng=0) ** 2 / 2 - 1 / 3  # Its variance is 1/15.
    assert z_score(15 * u[:, 0] * u[:, 2], 1 / 16) < Z_LEVEL < z_score(15 * u[:, 0] * u[:, 2], 0)
    born = gf.sample(gf.Model(hazard=4, stages=4, control="adder"), 2, 100_000, rng=0) - 1
    assert z_score(12 * born[:, 0] * born[:, 1], 1 / 2) < Z_LEVEL < z_score(12 * born[:, 0] * born[:, 1], 0.45)


def test_the_cell_table():
    model = gf.Model("2*x", hazard="x", split=0.3)
    cells = gf.simulate(model, 9000, 9, start=np.arange(1, 10), rng=0)
    assert " ".join(cells) == (
        "lineage generation cell parent birth_time lifetime birth_size division_size growth_rate divided"
    )
    first = cells[cells["parent"].isna()]
    assert first["birth_size"].tolist() == list(range(1, 10)) and not first[["generation", "birth_time"]].any(axis=None)
    pairs = cells.merge(cells, left_on="parent", right_on="cell", suffixes=("", "_mother"))
    assert len(pairs) == len(cells) - 9 and pairs["lineage"].equals(pairs["lineage_mother"])
    assert pairs["birth_time"].equals(pairs["birth_time_mother"] + pairs["lifetime_mother"])
    assert pairs["birth_size"].equals(0.3 * pairs["division_size_mother"])
    assert np.abs(cells["growth_rate"] - 2).max() < 1e-8 and cells["divided"].all()
    daughters = gf.sample(model, 9000, 9, start=np.arange(1, 10), rng=0)
    assert np.array_equal(daughters.ravel(), 0.3 * cells["division_size"])


def test_growth_noise_is_log_normal_inherited_and_leaves_a_hazards_sizes_alone():
    quiet = gf.Model(hazard="x")
    cells = gf.simulate(quiet.replace(growth_noise=gf.GrowthNoise(0.25, 0.6)), 3, 50_000, rng=0)
    assert cells["division_size"].equals(gf.simulate(quiet, 3, 50_000, rng=0)["division_size"])
    variance = np.log1p(0.25**2)
    scores = (np.log(cells["growth_rate"].to_numpy().reshape(-1, 3)) + variance / 2) / np.sqrt(variance)
    assert ks(scores[:, 2], stats.norm) > P_LEVEL > ks(scores[:, 2] + np.sqrt(variance) / 2, stats.norm)
    assert z_score(scores[:, 0] * scores[:, 2], 0.36) < Z_LEVEL < z_score(scores[:, 0] * scores[:, 2], 0.3)


def test_inherited_noise_that_changes_sizes_starts_in_its_invariant_law():
    model = EXAMPLE.replace(growth_noise=gf.GrowthNoise(0.8, 0.8))
    cells = gf.simulate(model, 30, 30_000, rng=0)
    first, last = (cells.query(f"generation == {n}")["division_size"] for n in (0, 29))
    forgetful = gf.invariant(EXAMPLE.replace(growth_noise=gf.GrowthNoise(0.8)), 1e-5, "division")
    assert stats.ks_2samp(first, last).pvalue > P_LEVEL > ks(first, forgetful)


def test_cells_stalled_at_their_largest_size_still_divide_on_time():
    # B is constant, so lifetimes are exponential however close to 2 a cell gets.
    cells = gf.simulate(gf.Model("2 - x", 0.02), 10, 5000, start=1, rng=0)
    assert (cells["division_size"] > 2 - 1e-14).mean() > 0.3
    assert ks(cells["lifetime"] / 50, stats.expon) > P_LEVEL > ks(cells["lifetime"] / 53, stats.expon)


def test_a_seed_gives_the_same_cells_on_any_executor(monkeypatch):
    model = gf.Model(hazard=lambda x: x, split="beta(9, 9)", growth_noise=gf.GrowthNoise(0.1, 0.5))
    expected, births = gf.simulate(model, 5000, 40, start=1, rng=3), gf.sample(model, 5000, 40, start=1, rng=3)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            pd.testing.assert_frame_equal(gf.simulate(model, 5000, 40, 1, 3, executor=pool), expected, check_exact=True)
    monkeypatch.setenv("GROWFRAG_THREADS", "1")
    assert np.array_equal(gf.sample(model, 5000, 40, start=1, rng=3), births)
    assert not np.array_equal(gf.sample(model, 5000, 40, start=1, rng=4), births)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.simulate(EXAMPLE, 10**5, 10**5), "limit"),
        (lambda: gf.sample(EXAMPLE, 5, 2, start=[1, 2, 3]), "one for each"),
        (lambda: gf.sample(gf.Model(hazard="exp(-x)"), 5, start=1), "may never divide"),
        (lambda: gf.simulate(gf.Model("x^2", hazard=1, control="timer"), 5, start=1), "blow up"),
        (lambda: gf.simulate(gf.Model("2 - x", hazard=1), 500, start=1, rng=0), "falls to 0"),
        (lambda: gf.sample(gf.Model(hazard="x^2 - 1"), 50, start=2, rng=0), "negative"),
        (lambda: gf.simulate(EXAMPLE, 5, executor=4), "Executor"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
