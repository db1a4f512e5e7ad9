"""The scheme written line for line from the paper: slow, dense and counting from 1. It shares no code with growfrag."""

import math

import numpy as np


def row(hazard, a, h, i):
    """Section 2.3: the probabilities of units 1 to N/2 + 1 for the daughter of a cell at x_i."""
    n = round(a / h)

    def q(k):
        return math.exp(-h * math.fsum(hazard(j * a / n) for j in range(i + 1, max(i, k) + 1)))

    return np.array([0.0 if k < i / 2 else q(2 * k - 2) - q(2 * k) for k in range(1, n // 2 + 1)] + [q(n)])


def matrix(hazard, a, h):
    return np.array([row(hazard, a, h, i) for i in range(1, round(a / h) // 2 + 2)])


def invariant(hazard, a, h):
    """The left eigenvector of eigenvalue 1, by a linear solve rather than by iteration."""
    system = matrix(hazard, a, h).T - np.eye(round(a / h) // 2 + 1)
    system[-1] = 1
    return np.linalg.solve(system, np.eye(len(system))[-1])


def next_sample(hazard, a, h, size, rng):
    """Algorithm 1."""
    i = math.ceil(size / h)
    if i > round(a / h):
        return a / 2 + h * rng.random()
    probabilities = row(hazard, a, h, i)
    return (rng.choice(len(probabilities), p=probabilities) + rng.random()) * h
