"""The main theorem measured, the scheme's true error, and the choice of a grid."""

import numpy as np
import pytest

import growfrag as gf

EXAMPLE = gf.Model("x", "x^2")


def plain_norm(a, h):
    """For S = x: the largest weighted distance between rows of the two kernels, by brute force."""
    matrix, y = gf.FiniteVolume(EXAMPLE, a, h).matrix(), (np.arange(40_000) + 0.5) * 2e-4
    units = (y // h).astype(int)
    norms = []
    for i in range(len(matrix)):
        numerical = np.append(matrix[i] / h, 0)[np.minimum(units, len(matrix))]
        for x in np.linspace(i * h, (i + 1) * h, 5):
            true = 4 * y * np.exp(x**2 / 2 - 2 * y**2) * (2 * y > x)
            norms.append(2e-4 * (np.exp((y**2 - x**2) / 2) * np.abs(true - numerical)).sum())
    return max(norms)


@pytest.mark.parametrize(("a", "h"), [(2, 0.1), (3, 0.05), (6, 0.1)])
def test_the_operator_norm_matches_brute_force(a, h):
    assert gf.kernel_error(EXAMPLE, a, h)["norm"].item() == pytest.approx(plain_norm(a, h), rel=0.01)


def test_the_norm_shows_the_mesh_term_and_the_truncation_term():
    by_h = gf.kernel_error(EXAMPLE, 8, [0.02, 0.01, 0.005])
    assert np.diff(np.log2(by_h["norm"])) == pytest.approx([-1, -1], abs=0.02)
    # The true tail and the tail unit give (4/3 + 1)·exp(-3a²/8) as h falls.
    by_a = gf.kernel_error(EXAMPLE, [2, 3, 4], 0.001)
    assert by_a["truncation"].to_numpy() == pytest.approx(7 / 3 * np.exp(-3 * by_a["a"].to_numpy() ** 2 / 8), rel=0.01)


def test_a_range_far_beyond_the_cells_changes_nothing():
    norms = gf.kernel_error(gf.Model(hazard="x^7"), [3, 10], 0.1)["norm"]
    assert norms[1] == pytest.approx(norms[0], rel=0.01)


def test_the_norm_needs_a_finite_lyapunov_function():
    with pytest.raises(gf.InputError, match="not integrable at 0"):
        gf.kernel_error(gf.Model(hazard="1 + 1/x"), 10, 0.1)


def test_convergence_gives_the_true_error():
    table = gf.convergence(EXAMPLE, 10, [0.003125, 0.0015625], "kolmogorov")
    assert (table["error"] / table["h"]).tolist() == pytest.approx([0.124, 0.124], rel=0.02)


@pytest.mark.parametrize(("hazard", "error"), [("x", 1e-2), ("x", 1e-4), ("1e36*x", 1e-3), ("1 + 1/x", 1e-2)])
def test_the_chosen_grid_meets_the_error_without_waste(hazard, error):
    model = gf.Model(hazard=hazard)
    measure = gf.FiniteVolume(model, *gf.choose_grid(model, error)).invariant()
    assert error / 3 < gf.distance(measure, gf.invariant(model), "kolmogorov") <= error


def test_an_error_beyond_any_grid_is_refused():
    with pytest.raises(gf.InputError, match="needs no grid"):
        gf.choose_grid(gf.Model(hazard="1 + 1/x"), 1e-7)
