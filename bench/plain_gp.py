"""A plain loop over Gaussian processes, in NumPy, to compare the surrogate solver with.

One process for each objective, Matérn 5/2 with a length for each variable and a log-normal prior,
fitted again every fourth design. A Latin hypercube of 2 n + 2 designs comes first. Each later one
has the greatest expected gain in hypervolume among 1,000 candidates.
"""

from collections.abc import Callable

import moocore
import numpy as np
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

CANDIDATES, POINTS = 1000, 2048


def _kernel(a: np.ndarray, b: np.ndarray, theta: np.ndarray) -> np.ndarray:
    r = np.sqrt(5) * cdist(a / np.exp(theta[1:]), b / np.exp(theta[1:]))
    return np.exp(theta[0]) * (1 + r + r**2 / 3) * np.exp(-r)


def _factor(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return linalg.cholesky(_kernel(x, x, theta) + 1e-6 * np.eye(len(x)), lower=True)


def _fit(x: np.ndarray, y: np.ndarray, start: np.ndarray) -> np.ndarray:
    def cost(theta: np.ndarray) -> float:
        white = linalg.solve_triangular(factor := _factor(x, theta), y, lower=True)
        prior = ((theta[1:] - np.log(0.5 * np.sqrt(x.shape[1]))) ** 2).sum() + theta[0] ** 2 / 4
        return (white @ white + prior) / 2 + np.log(factor.diagonal()).sum()

    bounds = [(-5, 5)] * len(start)
    return optimize.minimize(cost, start, bounds=bounds, options={"maxiter": 10}).x


def _gains(mean: np.ndarray, sd: np.ndarray, f: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The expected gain is the integral, where nothing dominates, of the chance to do so."""
    front = moocore.filter_dominated(f)
    reference = front.max(axis=0) + 0.1 * np.ptp(f, axis=0)
    if f.shape[1] == 2:  # exactly, by the columns under the front's steps
        front = front[front[:, 0].argsort()]
        edges = np.append(front[:, 0], reference[0]), np.append(reference[1], front[:, 1])
        z = [(edge - mean[:, [i]]) / sd[:, [i]] for i, edge in enumerate(edges)]
        a, b = (sd[:, [i]] * (t * stats.norm.cdf(t) + stats.norm.pdf(t)) for i, t in enumerate(z))
        return (np.diff(a, prepend=0) * b).sum(axis=1)
    low = np.minimum(front.min(axis=0), (mean - 2 * sd).min(axis=0))
    z = rng.uniform(low, reference, (POINTS, f.shape[1]))
    z = z[~(front <= z[:, None]).all(axis=-1).any(axis=-1)][:300]
    return stats.norm.cdf((z - mean[:, None]) / sd[:, None]).prod(axis=-1).sum(axis=-1)


def run(fn: Callable, n_var: int, max_evals: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The non-dominated points of the unit cube, and their objectives."""
    rng = np.random.default_rng(seed)
    x = stats.qmc.LatinHypercube(n_var, seed=rng).random(2 * n_var + 2)
    f = np.array([*map(fn, x)])
    thetas = np.zeros((f.shape[1], 1 + n_var))
    for step in range(max_evals - len(x)):
        y = ((f - f.mean(axis=0)) / f.std(axis=0)).T
        if step % 4 == 0:
            thetas = [_fit(x, *pair) for pair in zip(y, thetas, strict=True)]
        best = rng.choice(x[moocore.is_nondominated(f)], CANDIDATES // 2)
        near = np.clip(best + 0.05 * rng.normal(size=best.shape), 0, 1)
        tries, means, sds = np.vstack([near, rng.random(best.shape)]), [], []
        for values, theta in zip(y, thetas, strict=True):
            sides = np.column_stack([values, _kernel(x, tries, theta)])
            white = linalg.solve_triangular(_factor(x, theta), sides, lower=True)
            means.append(white[:, 0] @ white[:, 1:])
            sds.append(np.sqrt(np.maximum(np.exp(theta[0]) - (white[:, 1:] ** 2).sum(0), 1e-12)))
        new = tries[_gains(np.transpose(means), np.transpose(sds), y.T, rng).argmax()]
        x, f = np.vstack([x, new]), np.vstack([f, fn(new)])
    best = moocore.is_nondominated(f, keep_weakly=True)
    return x[best], f[best]
