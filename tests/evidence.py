"""Statistical yardsticks. Each gives a p-value or a z-score, so that one test can also run its negative control."""

import numpy as np
from scipy import stats

# A true hypothesis fails a seeded test at these levels about once in 10,000 seeds.
P_LEVEL = 1e-4
Z_LEVEL = 3.9


def chi_square(counts, probabilities):
    """The p-value of counts. Rare classes are pooled, and a count in an impossible class gives 0."""
    expected = np.asarray(probabilities) * counts.sum()
    if counts[expected == 0].any():
        return 0.0
    rare = expected < 10
    observed = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    held = expected > 0
    return stats.chi2.sf(((observed - expected)[held] ** 2 / expected[held]).sum(), held.sum() - 1)


def ks(draws, law):
    """The Kolmogorov-Smirnov p-value of independent draws."""
    return stats.kstest(np.ravel(draws), law.cdf).pvalue


def z_score(draws, mean):
    """How many standard errors the mean of independent draws lies from `mean`."""
    draws = np.ravel(draws)
    return abs(draws.mean() - mean) / stats.sem(draws)
