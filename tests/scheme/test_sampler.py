import numpy as np
import pytest
from scipy import stats

import growfrag as gf
import paper_twin
from evidence import P_LEVEL, chi_square, ks

SCHEME = gf.FiniteVolume(gf.Model(hazard="x"), 10, 0.1)
poor_grid = pytest.mark.filterwarnings("ignore::growfrag.GrowfragWarning")


def counts(scheme, sizes):
    return np.bincount(np.searchsorted(scheme.edges, sizes.ravel()) - 1, minlength=len(scheme.edges) - 1)


@poor_grid
@pytest.mark.parametrize("hazard", [lambda x: x, lambda x: 1 + 1 / x, lambda x: 2.0 * (1 < x < 2 or x > 3) + (x > 3.5)])
@pytest.mark.parametrize(("start", "i"), [(0.15, 2), (1.1, 11), (1.1001, 12), (3.27, 33)])
def test_daughters_follow_the_papers_row(hazard, start, i):
    scheme = gf.FiniteVolume(gf.Model(hazard=hazard), 4, 0.1)
    seen = counts(scheme, scheme.sample(1, 400_000, start, rng=i))
    assert chi_square(seen, paper_twin.row(hazard, 4, 0.1, i)) > P_LEVEL
    assert chi_square(seen, paper_twin.row(hazard, 4, 0.1, i + 10 if start < 1 else i - 1)) < P_LEVEL


def test_one_long_lineage_moves_by_the_matrix_and_is_uniform_within_units():
    sizes = SCHEME.sample(300_000, rng=1)[0]
    units = np.searchsorted(SCHEME.edges, sizes) - 1
    for unit in (4, 7, 12):
        seen = counts(SCHEME, sizes[1:][units[:-1] == unit])
        assert chi_square(seen, SCHEME.matrix()[unit]) > P_LEVEL > chi_square(seen, SCHEME.matrix()[unit + 1])
    assert ks(sizes / 0.1 - units, stats.uniform()) > P_LEVEL


@poor_grid
def test_two_generations_agree_with_algorithm_1():
    rng = np.random.default_rng(2)

    def step(size):
        return paper_twin.next_sample(lambda x: x, 3, 0.5, size, rng)

    slow = [step(step(7.0)) for _ in range(3000)]
    fast = gf.FiniteVolume(gf.Model(hazard="x"), 3, 0.5).sample(3, 30_000, 7.0, rng=3)
    assert stats.ks_2samp(slow, fast[:, 1]).pvalue > P_LEVEL > stats.ks_2samp(slow, fast[:, 2]).pvalue


def test_starts_beyond_a_go_to_the_tail_unit():
    first = SCHEME.sample(1, 3, start=[10, 10.5, 1e308], rng=0)
    assert ((first > 5) & (first <= 5.1)).all()


def test_the_default_start_is_invariant():
    law = SCHEME.invariant()
    assert ks(SCHEME.sample(1, 50_000, rng=4), law) > P_LEVEL > ks(SCHEME.sample(1, 50_000, 0.76, rng=4), law)


def test_a_seed_fixes_the_samples_on_any_number_of_threads(monkeypatch):
    results = []
    for threads in ("1", "2", "7"):
        monkeypatch.setenv("GROWFRAG_THREADS", threads)
        results.append(SCHEME.sample(9000, 37, rng=5))
    assert all(np.array_equal(results[0], other) for other in results)
    assert len(np.unique(results[0])) == results[0].size
    assert not np.array_equal(results[0], SCHEME.sample(9000, 37, rng=6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"generations": 10**9, "lineages": 10**9}, "limit of 500,000,000"),
        ({"generations": 2.5}, "whole number"),
        ({"generations": 2, "start": 0}, "above 0"),
        ({"generations": 2, "lineages": 3, "start": [1, 2]}, "each of the 3 lineages"),
        ({"generations": 2, "rng": -1}, "seed"),
    ],
)
def test_bad_requests_are_named(arguments, message):
    with pytest.raises(gf.InputError, match=message):
        SCHEME.sample(**arguments)
