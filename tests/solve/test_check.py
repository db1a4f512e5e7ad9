import numpy as np
import pytest

import growfrag as gf
from evidence import P_LEVEL, ks


def test_example_1_meets_the_drift_bound_with_equality():
    found = gf.check(gf.Model("x", "x^2"), a=10, h=0.025)
    assert found.has_invariant_law and found.ergodicity_theorem and found.convergence_theorem and not found.reasons
    assert (found.m, found.M, found.alpha, found.X0, found.L, found.C1, found.C2) == pytest.approx(
        (1, 1, 2, 0, 1, 4 / 3, 3 / 2)
    )
    exact = 4 / 3 * np.exp(-3 * found.drift["x"].to_numpy() ** 2 / 8)
    assert pytest.approx(np.array([exact, exact]), rel=1e-9, abs=0) == found.drift[["ratio", "bound"]].to_numpy().T
    assert all(found.constraints.values()) and "not proof" in repr(found)


def test_a_grid_that_breaks_a_constraint_is_named():
    found = gf.check(gf.Model(hazard="max(1, x)"), a=1.5, h=0.75, x0=1)
    assert (found.m, found.M, found.X0) == (1, 1, 1)
    assert [name for name, met in found.constraints.items() if met] == ["h <= 1"]


@pytest.mark.parametrize(
    ("hazard", "alpha", "ergodic", "reason"),
    [
        ("max(1, x)", 2, True, "kink at x = 1"),
        (lambda x: np.maximum(1.3, x), 2, True, "kink at x = 1.3"),
        ("x + (x > 1)/x", 2, False, "jumps at x = 1"),
        ("5*(x > 1)", 1, False, "jumps at x = 1"),
        ("x + (x > 5000)", 2, False, "jumps at x = 5000"),
        ("sqrt(abs(x - 1))", 1.5, True, "kink at x = 1"),
        ("(1 + x)^3", 4, True, None),
        ("x*(1 + sin(x))", None, False, "two multiples of a power"),
        ("1 + 1/x", 1, False, "infinite at 0"),
        ("sqrt(x)", 1.5, True, "infinite slope at 0"),
        ("x*(2 + sin(x))", 2, True, None),
        ("5*x^8/(1 + x^8)", 1, True, None),
        ("1e54*x^2", 3, True, None),
        ("exp(x)", None, False, "two multiples of a power"),
        ("x*log(1 + x)", None, False, "two multiples of a power"),
    ],
)
def test_assumptions(hazard, alpha, ergodic, reason):
    model = gf.Model(hazard=hazard)
    found = gf.check(model)
    assert found.has_invariant_law and found.ergodicity_theorem == ergodic
    assert found.convergence_theorem == (reason is None) and (reason is None or reason in found.reasons[0])
    if alpha is None:
        assert np.isnan(found.alpha) and found.drift is None
        return
    x = found.X0 + np.geomspace(1e-4, 1e4, 5001)
    ratio = model.hazard(x) / x ** (alpha - 1)
    assert found.alpha == alpha and found.m * (1 - 1e-6) <= ratio.min() and ratio.max() <= found.M * (1 + 1e-6)
    assert (found.drift["share"] <= 1 + 1e-9).all()


@pytest.mark.parametrize(
    ("arguments", "rate"),
    [
        ({"hazard": "x"}, 1 / 4),
        ({"hazard": "x^-0.5"}, 2**-0.5),
        ({"hazard": "x^2", "stages": 4, "split": 0.8}, 0.8**3),
        ({"hazard": "x", "control": "adder", "split": "beta(3, 2)"}, 0.6),
    ],
)
def test_the_mixing_rate_is_the_autocorrelation_of_the_linear_chain(arguments, rate):
    assert gf.check(gf.Model(**arguments)).mixing_rate == pytest.approx(rate, rel=0.01)


def test_the_burn_in_is_enough_and_two_generations_are_not():
    model = gf.Model(hazard=5, control="adder", stages=5)
    found, law = gf.check(model), gf.invariant(model)
    assert not found.ergodicity_theorem and 'control "adder"' in found.reasons[0]
    sizes = gf.sample(model, found.burn_in, 20_000, start=law.ppf(0.995), rng=0)
    assert ks(sizes[:, -1], law) > P_LEVEL > ks(sizes[:, 1], law)


def test_a_size_that_lineages_leave_only_rarely_sets_the_mixing_rate():
    # A cell escapes the lower sizes by outlasting a hazard of 6, and never comes back.
    found = gf.check(gf.Model(hazard="5*(x > 1)*(x < 2.2) + (x > 40)"))
    assert 1 - found.mixing_rate == pytest.approx(np.exp(-6), rel=0.01)
    assert gf.check(gf.Model(hazard="100*(x > 1)*(x < 2.2) + 9*(x > 40)")).burn_in is None
