"""Reading and fitting."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from lifelines import SplineFitter, WeibullFitter

import growfrag as gf
from harness import faster, in_new_process, race, seconds, verdict

SIZER = gf.Model(growth="x", division="x^2")
NOISE = {"split": "beta(80, 80)", "growth_noise": gf.GrowthNoise(0.1)}
# For each control: the model, its family, and that family's parameters.
TRUTHS = {
    "sizer": (gf.Model(hazard="x^4", **NOISE), "power", {"c": 1, "alpha": 5}),
    "adder": (gf.Model(hazard=15, control="adder", stages=15, **NOISE), "gamma", {"shape": 15, "scale": 1 / 15}),
    "timer": (gf.Model(hazard=43, control="timer", stages=30, **NOISE), "gamma", {"shape": 30, "scale": 1 / 43}),
}


def speed():
    cells = gf.simulate(SIZER, 100, 1000, rng=0)
    born, last = cells["birth_size"].to_numpy(), cells["division_size"].to_numpy()
    ours, peer = race(lambda: gf.fit(cells), lambda: WeibullFitter().fit(last, entry=born), rounds=5)
    gap = abs(gf.fit(cells).params["alpha"] / WeibullFitter().fit(last, entry=born).rho_ - 1)
    assert gap < 1e-4
    faster(f"power, 10^5 cells, against lifelines (alpha differs by {gap:.0e} of itself)", ours, peer, 10)

    (ours,), start = race(lambda: gf.fit(cells, family="spline"), rounds=5), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        SplineFitter(np.quantile(last, np.linspace(0.05, 0.95, 5))).fit(last, entry=born)
    faster("spline, 10^5 cells, against one run of lifelines with 5 knots", ours, time.perf_counter() - start, 100)


def accuracy():
    x = np.linspace(0.8, 2.5, 200)
    for name, model in (("x^2", SIZER), ("a Hill function", gf.Model("x", "4*x^4/(1.5^4 + x^4)"))):
        for n in (2**10, 2**14):
            estimates = []
            for seed in range(40):
                cells = gf.simulate(model, n, rng=seed)
                # The kernel's bandwidth is n^(-1/3) on birth size, which is twice that on division size.
                kernel = gf.kernel_estimate(cells, x, bandwidth=2 * n ** (-1 / 3))["division_rate"]
                estimates.append([gf.fit(cells, family="spline").division_rate(x), kernel])
            truth = model.division(x)
            ours, peer = np.linalg.norm(np.array(estimates) - truth, axis=2).mean(axis=0) / np.linalg.norm(truth)
            measured = f"{ours:.4f} against the kernel's {peer:.4f}, {ours / peer:.2f} times"
            verdict(f"relative L2 error of B = {name} from {n:,} cells", measured, "at most 0.5", ours <= peer / 2)


def calibration(repeats=1000, lineages=50):
    for control, (model, family, truth) in TRUTHS.items():
        cells = gf.simulate(model, 25, lineages * repeats, start=1, rng=0).query("generation >= 5")
        samples = [sample for _, sample in cells.groupby(cells["lineage"] // lineages)]
        tables = [gf.fit(sample, control, family).summary() for sample in samples]
        for name, value in truth.items():
            share = np.mean([table.at[name, "lower"] < value < table.at[name, "upper"] for table in tables])
            verdict(
                f"{control}: intervals cover {name}, in {repeats:,} samples",
                f"{share:.1%}",
                "93 to 97%",
                0.93 <= share <= 0.97,
            )
        with warnings.catch_warnings(action="ignore"):
            wins = sum(gf.compare(sample)["control"][0] == control for sample in samples[:10])
        verdict(f"{control}: the right control wins among all families", f"{wins} of 10", "all", wins == 10)
    model, x = gf.Model(hazard="4*x^8/(1 + x^8)"), np.linspace(0.7, 1.8, 23)
    cells = gf.simulate(model, 20, lineages * 300, rng=0)
    bands = np.array(
        [gf.fit(sample, family="spline").band(x) for _, sample in cells.groupby(cells["lineage"] // lineages)]
    )
    share = ((bands[:, 0] < model.hazard(x)) & (model.hazard(x) < bands[:, 1])).mean()
    verdict(
        "the spline's band covers a Hill function, in 300 samples", f"{share:.1%}", "93 to 97%", 0.93 <= share <= 0.97
    )


def reading():
    adder, found = TRUTHS["adder"][0], []
    with tempfile.TemporaryDirectory() as folder:
        for lineages in (1000, 10_000):
            frames = gf.microscope(adder, gf.simulate(adder, 50, lineages, rng=0), 0.025, end=24.99, per="frame")
            frames[["lineage", "frame", "size"]].round(4).to_csv(path := Path(folder) / "frames.csv", index=False)
            setup = "import warnings; warnings.simplefilter('ignore'); gf.read_cells"
            taken, before, after = in_new_process(f"gf.read_cells({str(path)!r})", setup)
            found.append((taken, after - before))
    (small, little), (large, much) = found
    ratios = f"{large / small:.1f} and {much / little:.1f} times those for 10^6"
    print(f"  reading 10^7 frames: {seconds(large)} and {much:,.0f} MB, {ratios}")


def main():
    speed()
    accuracy()
    calibration()
    reading()
