"""Closed forms, derived apart from the solvers."""

import mpmath as mp
import numpy as np
from scipy.linalg import expm

# The paper's examples: S, E[ξ] and E[ξ²].
EXAMPLES = {
    1: ("x", 0.763455944620957, 2 / 3),
    2: ("max(1, x)", 0.72892192658401, 0.62417099685163),
    3: ("x + (x > 1)/x", 0.66033121869502, 0.49311607867208),
    4: ("1 + 1/x", 1 - np.log(2), 0.20456854629337),
}


def power_law_sf(x, alpha, scale=1.0, share=0.5):
    """P(ξ > x) for S = (x/scale)^(alpha - 1)/scale, where u = (ξ/scale)^alpha/alpha is Σ q^k E_k."""
    with mp.workdps(60):
        q = mp.mpf(share) ** alpha
        weights = [1 / mp.qp(q)]
        while abs(weights[-1]) > 1e-40:
            weights.append(weights[-1] / (1 - q ** -len(weights)))
        levels = [(mp.mpf(float(size)) / scale) ** alpha / alpha for size in x]
        return np.array([float(sum(w * mp.exp(-u / q ** (k + 1)) for k, w in enumerate(weights))) for u in levels])


def perpetuity_moments(share_moment, step_moment, count):
    """E[u^k] for k = 0, ..., count, where u has the law of R·(u + W) with R, u and W independent."""
    moments = [1.0]
    for k in range(1, count + 1):
        rest = sum(float(mp.binomial(k, j)) * moments[j] * step_moment(k - j) for j in range(k))
        moments.append(share_moment(k) * rest / (1 - share_moment(k)))
    return moments


def count_and_mean(a, b, c, d, start_mean, times):
    """The population of g = a + b·x, B = c + d·x under any split: count and total size solve a linear system."""
    count, total = np.array([expm(np.array([[c, d], [a, b]]) * t) @ [1, start_mean] for t in times]).T
    return count, total / count
