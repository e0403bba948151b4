import jax
import jax.numpy as jnp
import numpy as np

from jmmo.kernels import random
from jmmo.operators import cma

KEY, USED = np.array([1, 2], np.uint32), np.arange(5) < 3


def slow_adapt(mean, sigma, c, path, sigma_path, best, step):
    d, w = len(mean), np.log(len(best) + 0.5) - np.log(1 + np.arange(len(best)))
    w /= w.sum()
    nu = 1 / (w @ w)
    cc, cs, c1 = (
        (4 + nu / d) / (d + 4 + 2 * nu / d),
        (nu + 2) / (d + nu + 5),
        2 / ((d + 1.3) ** 2 + nu),
    )
    cmu = min(1 - c1, 2 * (nu - 2 + 1 / nu) / ((d + 2) ** 2 + nu))
    y = (best - mean) / sigma
    white = np.linalg.solve(np.linalg.cholesky(c), w @ y)
    sigma_path = (1 - cs) * sigma_path + np.sqrt(cs * (2 - cs) * nu) * white
    h = sigma_path @ sigma_path / d / (1 - (1 - cs) ** (2 * step)) < 2 + 4 / (d + 1)
    path = (1 - cc) * path + h * np.sqrt(cc * (2 - cc) * nu) * (w @ y)
    c = (1 - c1 - cmu) * c + c1 * (np.outer(path, path) + (1 - h) * cc * (2 - cc) * c)
    c += cmu * sum(wi * np.outer(yi, yi) for wi, yi in zip(w, y, strict=True))
    ratio = np.linalg.norm(sigma_path) / (np.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d)))
    damping = 1 + cs + 2 * max(0, np.sqrt((nu - 1) / (d + 1)) - 1)
    return w @ best, sigma * np.exp(cs / damping * (ratio - 1)), c, path, sigma_path


@jax.jit
def step(gaussian, number):
    """One step on a rotated ellipsoid with condition number 10⁴, whose optimum is at 1."""
    x, factor = cma.draw(random.fold_in(KEY, number), gaussian, USED, 12)
    a, b, c = (x[:, :3] - 1).T
    best = x[jnp.argsort((a + b + c) ** 2 + 100 * (a - b) ** 2 + 1e4 * (a + b - 2 * c) ** 2)[:6]]
    return cma.adapt(gaussian, factor, USED, best, number), best


def used_part(gaussian):
    return [np.asarray(a, float)[(slice(3),) * a.ndim] for a in gaussian]


def test_padded_steps_match_the_textbook_update_and_solve_an_ellipsoid():
    gaussian = cma.Gaussian.around(jnp.zeros(5), jnp.float32(0.05))
    for number in range(1, 121):
        before = used_part(gaussian)
        gaussian, best = step(gaussian, number)
        if number <= 15:
            wanted = slow_adapt(*before, np.asarray(best, float)[:, :3], number)
            for ours, theirs in zip(used_part(gaussian), wanted, strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=2e-4)
    np.testing.assert_allclose(gaussian.mean, [1, 1, 1, 0, 0], atol=1e-4)
