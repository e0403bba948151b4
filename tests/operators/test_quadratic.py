import itertools

import jax
import numpy as np
import pytest

from jmmo.operators.quadratic import bounded_minimum, solve

N, SUMMED = 5, 2


def by_trying_every_active_set(curvature, slope, start, lower, upper):
    best, summed = np.inf, np.arange(N) < SUMMED
    for sides in itertools.product(range(3), repeat=N):
        rows = np.vstack([summed, np.eye(N)[np.flatnonzero(sides)]])
        wanted = [0, *(np.choose(sides, [start, lower, upper]) - start)[np.flatnonzero(sides)]]
        system = np.block([[curvature, rows.T], [rows, np.zeros((len(rows),) * 2)]])
        d = np.linalg.lstsq(system, np.append(-slope, wanted))[0][:N]
        inside = (start + d >= lower - 1e-9).all() and (start + d <= upper + 1e-9).all()
        if inside and abs(d[summed].sum()) < 1e-9:
            best = min(best, slope @ d + d @ curvature @ d / 2)
    return best


@pytest.mark.parametrize("rank", [N, 2])
def test_the_minimum_is_that_of_the_best_active_set(rank, form):
    rng, solver = np.random.default_rng(rank), jax.jit(lambda *a: bounded_minimum(*a, SUMMED))
    lower, upper = np.array([0.001, 0.001, 0, 0, -2]), np.array([5.0, 5, 3, 1, 2])
    for _ in range(12):
        root = rng.normal(size=(N, rank)) * 10 ** rng.uniform(-1, 1, (N, 1))
        start = np.array([0.5, 0.5, *rng.choice([0, 0.5, 1], 3)])
        problem = root @ root.T, 3 * rng.normal(size=N), start, lower, upper
        z = np.asarray(solver(*problem), float)
        assert ((z >= lower - 1e-6) & (z <= upper + 1e-6)).all()
        assert z[:SUMMED].sum() == pytest.approx(1, abs=1e-4)
        value = problem[1] @ (d := z - start) + d @ problem[0] @ d / 2
        assert value == pytest.approx(by_trying_every_active_set(*problem), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("n", [1, 4, 9])
def test_solve_is_numpys(n):
    root, sides = np.random.default_rng(n).normal(size=(2, n, n + 3))
    expected = np.linalg.solve(root @ root.T, sides)
    np.testing.assert_allclose(jax.jit(solve)(root @ root.T, sides), expected, 1e-3, 1e-4)
