import numpy as np
import pytest
from scipy.special import hyp2f1

import growfrag as gf
from zoo import RoughRate

X = np.geomspace(0.05, 20, 200)
INTEGRALS = {
    "smooth": ("x^2 + sin(x)^2", lambda x: x**3 / 3 + x / 2 - np.sin(2 * x) / 4),
    "singular": ("x^-0.75", lambda x: 4 * x**0.25),
    "threshold": ("5*(x > 1.234)", lambda x: 5 * np.maximum(x - 1.234, 0)),
    "hidden kink": (lambda x: max(x, 0.777), lambda x: 0.777 * x + np.maximum(x - 0.777, 0) ** 2 / 2),
    "steep Hill": ("200*x^199/(1 + x^200)", lambda x: np.logaddexp(0, 200 * np.log(x))),
    "Hill": ("1/(1 + x^8)", lambda x: x * hyp2f1(1, 1 / 8, 9 / 8, -(x**8))),
    "table": (([0, 1, 30], [2, 0, 29]), lambda x: np.where(x < 1, x * (2 - x), 1 + (x - 1) ** 2 / 2)),
    **{f"rough {seed}": (RoughRate(seed), RoughRate(seed).integral) for seed in range(4)},
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_cumulative_hazard_and_its_inverse(name):
    rate, integral = INTEGRALS[name]
    model = gf.Model(hazard=rate)
    assert model.cumulative_hazard(X) == pytest.approx(integral(X), rel=1e-13, abs=1e-14)
    levels = np.linspace(0.01, 0.95, 50) * integral(X[-1])
    assert integral(model.inverse_cumulative_hazard(levels)) == pytest.approx(levels, rel=1e-13, abs=1e-13)


@pytest.mark.parametrize("unit", [1e-18, 1, 1e6])
def test_units_cost_no_digits(unit):
    model = gf.Model(hazard="(1 + u/x + (x > u))/u", params={"u": unit})
    exact = X - 0.05 + np.log(X / 0.05) + np.maximum(X - 1, 0)
    assert model.cumulative_hazard(X * unit, 0.05 * unit) == pytest.approx(exact, rel=1e-13, abs=1e-14)
    assert model.inverse_cumulative_hazard(exact, 0.05 * unit) / unit == pytest.approx(X, rel=1e-13)


def test_a_huge_hazard_below_costs_no_digits_above():
    model = gf.Model(hazard="x^-40 + 1")
    assert model.cumulative_hazard([1e-3, 101.0], [1e-4, 100.0])[1] == pytest.approx(1, rel=1e-12)


def test_ends_of_the_hazard():
    assert gf.Model(hazard="exp(-x)").inverse_cumulative_hazard([0, 0.5, 2]) == pytest.approx([0, np.log(2), np.inf])
    assert gf.Model(hazard="x").cumulative_hazard(1, start=3) == pytest.approx(-4)
    with pytest.raises(gf.InputError, match="not integrable at 0"):
        gf.Model(hazard="1/x").cumulative_hazard(1)
    with pytest.warns(gf.GrowfragWarning, match="singular near x = 1 "):
        gf.Model(hazard="abs(x - 1)^-0.9").cumulative_hazard(2)
    with pytest.warns(gf.GrowfragWarning, match="too rough"):
        gf.Model(hazard=lambda x: 1 + np.random.default_rng(0).random(np.shape(x))).cumulative_hazard(2, 1)
