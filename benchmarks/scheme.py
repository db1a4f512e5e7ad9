"""The paper's scheme."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import growfrag as gf
from harness import at_most, compilation, exponentials, faster, in_new_process, race, verdict
from peers import dense_invariant


def scheme(n):
    return gf.FiniteVolume(gf.Model(growth="x", division="x^2"), a=10, h=10 / n)


def main():
    assert np.abs(scheme(12_800).invariant().masses - dense_invariant(12_800)).sum() < 1e-10
    # A round of ours is 100 solves: one alone would be timed on the caches that the peer has just emptied.
    ours, peer = race(
        lambda: [scheme(12_800).invariant().iterations for _ in range(100)], lambda: dense_invariant(12_800)
    )
    faster("invariant measure, N = 12,800, against the dense matrix and eigs", ours / 100, peer, 1000)

    large, small = race(lambda: scheme(10**7).invariant(), lambda: scheme(10**6).invariant())
    at_most("N = 10^7 against N = 10^6", large, small, 20)
    peak = in_new_process("gf.FiniteVolume(gf.Model(division='x^2'), 10, 1e-6).invariant()")[2]
    verdict("peak memory of a process at N = 10^7", f"{peak:.0f} MB", "under 800", peak < 800)

    many, one, floor = race(
        lambda: scheme(3200).sample(10**4, 1000, rng=0), lambda: scheme(3200).sample(10**7, rng=0), exponentials
    )
    at_most("10^7 samples in 1,000 lineages against 10^7 exponentials", many, floor, 2)
    at_most("10^7 samples in one lineage against the same", one, floor, 8)

    command = Path(sys.executable).with_name("growfrag")
    ours, peer = race(
        lambda: subprocess.check_output([command, "--help"]),
        lambda: subprocess.check_output([sys.executable, "-c", "import numpy"]),
    )
    at_most("growfrag --help against importing NumPy", ours, peer, 4)
    compilation("the scheme", "gf.FiniteVolume(gf.Model(division='x^2'), 10, 0.1).sample(10)")
