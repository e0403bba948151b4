"""Covariance matrix adaptation (Hansen, 2016) for a group of variables of traced size.

Arrays have room for a fixed number of variables, and a mask says which are in use. The others keep
an identity covariance and take no steps. Samples come from the Cholesky factor rather than the
symmetric root, as in Krause, Arbonès and Igel (NeurIPS 2016): they have the same distribution, and
the factor is some twenty times cheaper to find.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import count

_HIGHEST = lax.Precision.HIGHEST


class Gaussian(NamedTuple):
    """A search distribution. Every field has a row per variable; the step size is repeated."""

    mean: Array
    sigma: Array
    covariance: Array
    path: Array
    sigma_path: Array

    @classmethod
    def around(cls, mean: Array, sigma: Array) -> "Gaussian":
        """An isotropic distribution with no history."""
        zeros = jnp.zeros_like(mean)
        return cls(mean, zeros + sigma, jnp.eye(len(mean), dtype=mean.dtype), zeros, zeros)


def draw(key: Array, gaussian: Gaussian, used: Array, n: int) -> tuple[Array, Array]:
    """`n` samples, and the factor of the covariance that made them."""
    precision, eye = jnp.finfo(gaussian.mean.dtype), jnp.eye(len(used), dtype=bool)
    c = jnp.where(used & used[:, None], gaussian.covariance, eye)
    c = jnp.where(eye, c * (1 + len(used) * precision.eps) + precision.tiny**0.5, c)
    factor = lax.linalg.cholesky(c, symmetrize_input=False)
    factor = jnp.where(jnp.isfinite(factor[-1, -1]), factor, jnp.sqrt(jnp.where(eye, c, 0)))
    z = cpu_barrier(random.normal(key, (n * len(used),))).reshape(n, -1)
    return gaussian.mean + gaussian.sigma * jnp.matmul(z, factor.T, precision=_HIGHEST), factor


def adapt(gaussian: Gaussian, factor: Array, used: Array, best: Array, step: Array) -> Gaussian:
    """Learn from the `best` samples, listed best first, of step number `step`, counted from 1."""
    mean, sigma, covariance, path, sigma_path = gaussian
    raw = np.log(len(best) + 0.5) - np.log(np.arange(1, len(best) + 1))
    weights, mass = jnp.asarray(raw / raw.sum(), mean.dtype), float(raw.sum() ** 2 / (raw @ raw))
    d = jnp.maximum(count(used), 1).astype(mean.dtype)
    c_path, c_sigma = (4 + mass / d) / (d + 4 + 2 * mass / d), (mass + 2) / (d + mass + 5)
    c_one = 2 / ((d + 1.3) ** 2 + mass)
    c_mu = jnp.minimum(1 - c_one, 2 * (mass - 2 + 1 / mass) / ((d + 2) ** 2 + mass))
    damping = 1 + c_sigma + 2 * jnp.maximum(jnp.sqrt((mass - 1) / (d + 1)) - 1, 0)
    expected = jnp.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d**2))

    y = jnp.where(used, (best - mean) / sigma, 0)
    shift = (y.T * weights).sum(axis=-1)
    white = lax.linalg.triangular_solve(factor, shift[:, None], left_side=True, lower=True)[:, 0]
    sigma_path = jnp.where(used, (1 - c_sigma) * sigma_path, 0)
    sigma_path += jnp.sqrt(c_sigma * (2 - c_sigma) * mass) * white
    squared = (sigma_path**2).sum()
    steady = squared / (d * (1 - (1 - c_sigma) ** (2 * step))) < 2 + 4 / (d + 1)
    path = (1 - c_path) * path + steady * jnp.sqrt(c_path * (2 - c_path) * mass) * shift

    decay = 1 - c_one - c_mu + ~steady * c_one * c_path * (2 - c_path)
    growth = jnp.exp(jnp.minimum(c_sigma / damping * (jnp.sqrt(squared) / expected - 1), 1))
    rows, shares = jnp.vstack([y, path]), jnp.append(c_mu * weights, c_one)
    decay, growth, rows, shares = cpu_barrier((decay, growth, rows, shares))
    covariance = decay * covariance + jnp.matmul(rows.T * shares, rows, precision=_HIGHEST)
    least = jnp.finfo(mean.dtype).tiny ** 0.5
    new_sigma = jnp.clip(sigma * growth, least, 1 / least)
    return Gaussian(mean + sigma * shift, new_sigma, covariance, path, sigma_path)
