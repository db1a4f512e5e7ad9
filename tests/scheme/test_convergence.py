import pytest

import growfrag as gf

# From an independent implementation of the scheme, at a = 10 and h = 0.1, 0.05, ..., 0.003125.
DIFFERENCES = {
    "x^2": [1.5353e-1, 7.5368e-2, 3.7215e-2, 1.8504e-2, 9.2278e-3, 4.6085e-3],
    "max(x, x^2)": [1.5563e-1, 7.3165e-2, 3.6421e-2, 1.8115e-2, 9.0378e-3, 4.5129e-3],
    "x^2 + (x > 1)": [2.7456e-1, 1.0077e-1, 5.0992e-2, 2.5443e-2, 1.2709e-2, 6.3513e-3],
    "1 + x": [3.6588e-1, 2.5704e-1, 1.8425e-1, 1.3054e-1, 9.0432e-2, 6.1109e-2],
}


@pytest.mark.parametrize("division", DIFFERENCES)
def test_the_four_examples_match_to_every_printed_digit(division):
    table = gf.convergence(gf.Model(division=division), a=10)
    assert [float(f"{value:.4e}") for value in table["difference"]] == DIFFERENCES[division]
    assert table["order"].iloc[-1] == pytest.approx(0.565 if division == "1 + x" else 1, abs=0.005)


@pytest.mark.parametrize("metric", ["weighted", "kolmogorov", "wasserstein"])
def test_the_other_distances_are_first_order_too(metric):
    table = gf.convergence(gf.Model(hazard="x"), 10, [0.001, 0.00025], metric)
    assert table["order"].iloc[-1] == pytest.approx(1, abs=0.02)


def test_the_grid_of_2h_must_exist():
    with pytest.raises(gf.InputError, match="multiple of 4"):
        gf.convergence(gf.Model(hazard="x"), 10, [0.2])
