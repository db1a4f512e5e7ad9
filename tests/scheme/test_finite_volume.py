import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import growfrag as gf
import paper_twin

MODEL = gf.Model(growth="x", division="x^2")
HAZARDS = [lambda x: x, lambda x: max(1, x), lambda x: x + (x > 1) / x, lambda x: 1 + 1 / x, lambda x: 9.0 * (x > 2)]


@pytest.mark.parametrize("hazard", HAZARDS)
@pytest.mark.parametrize(("a", "h"), [(1, 0.5), (3, 0.5), (4, 0.1), (4.2, 0.1)])
def test_matrix_step_and_operator_agree_with_the_papers_matrix(hazard, a, h):
    scheme, twin = gf.FiniteVolume(gf.Model(hazard=hazard), a, h), paper_twin.matrix(hazard, a, h)
    masses = np.random.default_rng(0).dirichlet(np.ones(len(twin)))
    np.testing.assert_allclose(scheme.matrix(), twin, atol=1e-15)
    np.testing.assert_allclose(scheme.step(masses, 3), masses @ twin @ twin @ twin, atol=1e-15)
    np.testing.assert_allclose(scheme.operator() @ (1j * masses), twin @ (1j * masses), atol=1e-15)
    np.testing.assert_allclose(scheme.operator().T @ masses, masses @ twin, atol=1e-15)
    np.testing.assert_allclose(scheme.edges, h * np.arange(len(twin) + 1))


@pytest.mark.parametrize("hazard", HAZARDS[:4])
def test_the_invariant_measure_is_the_eigenvector_of_the_papers_matrix(hazard):
    law = gf.FiniteVolume(gf.Model(hazard=hazard), 10, 0.1).invariant()
    assert np.abs(law.masses - paper_twin.invariant(hazard, 10, 0.1)).sum() < 1e-11


@given(st.lists(st.sampled_from([0, 1e-300, 1e-9, 0.3, 7, 1e5, 1e308]), min_size=20, max_size=20))
def test_no_hazard_overflows_or_loses_mass(values):
    scheme = gf.FiniteVolume(gf.Model(hazard=(np.arange(1, 21) * 8.0, values)), 160, 8)
    matrix = scheme.matrix()
    assert matrix.min() >= 0
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-14)


def test_a_fine_grid_conserves_mass_and_takes_the_expected_steps():
    scheme = gf.FiniteVolume(MODEL, 10, 1e-5)
    law = scheme.invariant()
    assert 22 <= law.iterations <= 24
    assert scheme.step(law.masses, 5).sum() == pytest.approx(1, abs=1e-12)
    assert law.mean() == pytest.approx(0.763455944620957, abs=1e-5)


def test_projection_sends_the_rest_to_the_tail_unit():
    scheme = gf.FiniteVolume(MODEL, 4, 1)
    expected = [1 - np.exp(-1), np.exp(-1) - np.exp(-2), np.exp(-2)]
    np.testing.assert_allclose(scheme.project(stats.expon()), expected)
    np.testing.assert_allclose(scheme.project(scheme.distribution(expected)), expected)
    np.testing.assert_array_equal(scheme.project(lambda x: float(x >= 2)), [0, 1, 0])
    with pytest.warns(gf.GrowfragWarning, match="sizes up to 0"):
        assert scheme.project(stats.norm()).sum() == pytest.approx(1)
    with pytest.raises(gf.InputError, match="not a cdf"):
        scheme.project(stats.expon().pdf)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: gf.FiniteVolume(MODEL, 10, 0.3), "even integer.*nearest h that works is 0.2941176470588"),
        (lambda: gf.FiniteVolume(MODEL, 5, 1), "even integer"),
        (lambda: gf.FiniteVolume(MODEL, 10, 1e-300), "limit of 100,000,000 units"),
        (lambda: gf.FiniteVolume(MODEL, -1, 0.1), "a must be above 0"),
        (lambda: gf.FiniteVolume(MODEL, 10, np.nan), "h must be a finite number"),
        (lambda: gf.FiniteVolume("x^2", 10, 0.1), "Expected a Model"),
        (lambda: gf.FiniteVolume(MODEL, 10, 1e-4).matrix(), "operator"),
        (lambda: gf.FiniteVolume(MODEL, 4, 1).step([0.5, 0.5]), "has 3 units"),
        (lambda: gf.FiniteVolume(MODEL, 4, 1).step([0.5, 0.6, -0.1]), r"masses\[2\] is -0.1"),
        (lambda: gf.FiniteVolume(MODEL, 4, 1).step([0.5, np.nan, 0.5]), r"masses\[1\] is nan"),
        (lambda: gf.FiniteVolume(MODEL, 4, 1).step([1, 1, 1]), "sum to 3"),
        (lambda: gf.FiniteVolume(MODEL, 4, 1).step([1, 0, 0], -1), "whole number"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(gf.InputError, match=message):
        action()


def test_the_offered_h_is_accepted():
    assert len(gf.FiniteVolume(MODEL, 10, 0.2941176470588).edges) == 19


def test_an_iteration_that_does_not_converge_raises():
    with pytest.raises(gf.ConvergenceError, match="did not converge: after 3 steps"):
        gf.FiniteVolume(MODEL, 10, 0.1).invariant(max_iterations=3)


@pytest.mark.parametrize(("a", "h", "message"), [(2, 0.01, "a = 2 is too small"), (10, 0.5, "h = 0.5 is too coarse")])
def test_a_poor_grid_warns(a, h, message):
    with pytest.warns(gf.GrowfragWarning, match=message):
        gf.FiniteVolume(MODEL, a, h).invariant()
    with pytest.warns(gf.GrowfragWarning, match=message):
        gf.FiniteVolume(MODEL, a, h).sample(5, start=1)
