"""A Gaussian process of one output, with tinygp's kernels.

Its kernel is Matérn 5/2 with a length for each coordinate, plus a separable quadratic trend. The
values are warped by a logarithm whose strength is fitted with the rest, so that a few huge ones do
not hide the differences among the best (Snelson et al., Warped Gaussian processes, 2003).
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmmo.algorithms.surrogate.rprop import Rprop
from jmmo.kernels import cholesky
from jmmo.kernels.ordering import count

# The hyperparameters are logarithms, with normal priors. Each coordinate's length follows these.
_AMPLITUDE, _NOISE, _KNEE, _LINEAR, _SQUARES, _BOWL, _LENGTH = range(_SHARED := 7)
_DEVIATIONS = 3.0, 5.0, 2.0, 3.0, 3.0, 3.0, 1.5  # wide, but for lengths, which few points fix badly
_EXACT, _NOISY = -8.0, -3.0  # the noise that is expected; in exact values it stands for roughness
_DIAGONALS = 0.5  # of the cube: the expected length (Hvarfner et al., 2024)
_SHARPEST_KNEE = -2.0  # beyond it the likelihood grows without end, on the best point alone
_SLOPES, _CURVATURES = 3, 10  # which give the trend's terms a deviation of about 1 in the cube

_FIRST_STEP, _STEP_RANGE = 0.3, (0.03, 0.7)  # never so short that new data could not move them
_JITTER = {4: 1e-5, 8: 1e-11}  # of the variance, by the bytes of a float
_MOST_EXPONENT = 30  # so that a wild prediction stays finite


class Warp(NamedTuple):
    """A signed logarithm around `origin`, linear up to the `knee`, and then standardised."""

    origin: Array
    knee: Array
    mean: Array
    spread: Array

    @classmethod
    def of(cls, theta: Array, y: Array, mask: Array, origin: Array) -> "Warp":
        n = jnp.maximum(count(mask), 1)
        usual = (jnp.sqrt(abs(y - origin)).sum(where=mask) / n) ** 2
        knee = jnp.where(usual > 0, usual, 1) * jnp.exp(2 * theta[_KNEE])
        raw = cls(origin, knee, jnp.zeros_like(knee), jnp.ones_like(knee))
        mean = raw(y).sum(where=mask) / n
        variance = ((raw(y) - mean) ** 2).sum(where=mask) / n
        return cls(origin, knee, mean, jnp.sqrt(jnp.where(variance > 0, variance, 1)))

    def __call__(self, y: Array) -> Array:
        t = (y - self.origin) / self.knee
        return (jnp.sign(t) * jnp.log1p(abs(t)) - self.mean) / self.spread

    def reach(self, y: Array) -> Array:
        """The change in `y` for a unit of its logarithm."""
        return self.knee + abs(y - self.origin)

    def inverse(self, w: Array) -> Array:
        t = w * self.spread + self.mean
        return self.origin + self.knee * jnp.sign(t) * jnp.expm1(
            jnp.minimum(abs(t), _MOST_EXPONENT)
        )


class Posterior(NamedTuple):
    """What a model predicts, given the points `x` that it was made from."""

    theta: Array
    warp: Warp
    whitening: Array  # the inverse of the covariance's Cholesky factor
    residuals: Array  # the warped values, whitened

    @classmethod
    def of(
        cls, theta: Array, x: Array, y: Array, mask: Array, believed: Array, origin: Array
    ) -> "Posterior":
        """The `believed` rows count at their predicted values. They must follow those in `mask`."""
        warp, used = Warp.of(theta, y, mask, origin), mask | believed
        whitening = cholesky.whitening(_covariance(theta, x, used)) * used
        return cls(theta, warp, whitening, mask * (whitening @ jnp.where(mask, warp(y), 0)))

    def at(self, x: Array, point: Array, noisy: bool = False) -> Array:
        """The mean of the warped value at a point, and how far evaluating it would move that."""
        kernel = _kernel(self.theta)
        white = self.whitening @ jax.vmap(kernel.evaluate, (0, None))(x, point)
        prior = kernel.evaluate(point, point)
        variance = jnp.maximum(prior - white @ white, 10 * jnp.finfo(x.dtype).eps * prior)
        if noisy:
            variance *= variance / (variance + jnp.exp(self.theta[_NOISE]))
        return jnp.stack([white @ self.residuals, jnp.sqrt(variance)])


def first_guess(n_var: int, dtype: Any, noisy: bool) -> Rprop:
    """The hyperparameters before any data."""
    return Rprop.at(jnp.asarray(_prior(n_var, noisy)[0], dtype), _FIRST_STEP)


def fitted(
    search: Rprop, x: Array, y: Array, mask: Array, origin: Array, steps: Array, noisy: bool
) -> Rprop:
    """The hyperparameters after so many more steps towards the most probable ones."""
    mean, deviation = (a.astype(x.dtype) for a in _prior(x.shape[1], noisy))
    low, high = mean - 3 * deviation, mean + 3 * deviation
    low[_KNEE], high[_NOISE] = _SHARPEST_KNEE, 0

    def log_posterior(theta: Array) -> Array:
        """Right in its gradient alone, which spares that of the Cholesky factor."""
        warp, covariance = Warp.of(theta, y, mask, origin), _covariance(theta, x, mask)
        warped = jnp.where(mask, warp(y), 0)
        whitening = cholesky.whitening(lax.stop_gradient(covariance))
        weights = lax.stop_gradient(whitening @ warped @ whitening)
        slopes = (
            jnp.outer(weights, weights) - whitening.T @ whitening
        )  # Rasmussen and Williams, 5.9
        likelihood = (slopes * covariance).sum() / 2 - weights @ warped
        stretch = jnp.log(warp.spread * (1 + abs(y - origin) / warp.knee)) + 2 * theta[_KNEE]
        return likelihood - stretch.sum(where=mask) - (((theta - mean) / deviation) ** 2).sum() / 2

    def step(_: Array, search: Rprop) -> Rprop:
        return search.step(jax.grad(log_posterior)(search.x), (low, high), _STEP_RANGE)

    return lax.fori_loop(0, steps, step, search)


def _prior(n_var: int, noisy: bool) -> tuple[np.ndarray, np.ndarray]:
    mean = np.zeros(_SHARED + n_var)
    mean[_NOISE] = _NOISY if noisy else _EXACT
    mean[_LENGTH] = math.log(_DIAGONALS * math.sqrt(n_var))
    return mean, np.append(_DEVIATIONS, np.ones(n_var))


class _Euclidean(NamedTuple):
    """A distance for tinygp. In float64 it can afford to be one matrix product."""

    def distance(self, a: Array, b: Array) -> Array:
        squared = a @ a + b @ b - 2 * a @ b if a.dtype.itemsize == 8 else ((a - b) ** 2).sum()
        return jnp.sqrt(jnp.maximum(squared, 1e-30))


def _kernel(theta: Array) -> Any:
    from tinygp import kernels, transforms  # which is slow to import

    size, lengths = jnp.exp(theta[:_SHARED] / 2), jnp.exp(theta[_LENGTH] + theta[_SHARED:])

    def trend(x: Array) -> Array:
        squares = jnp.append(size[_SQUARES] * x * x, size[_BOWL] * (x @ x))
        terms = jnp.ones(1, x.dtype), _SLOPES * size[_LINEAR] * x, _CURVATURES * squares
        return jnp.concatenate(terms) / math.sqrt(len(x))

    distance: Any = _Euclidean()
    matern = transforms.Linear(1 / lengths, kernels.Matern52(distance=distance))
    return size[_AMPLITUDE] ** 2 * matern + transforms.Transform(trend, kernels.DotProduct())


def _covariance(theta: Array, x: Array, mask: Array) -> Array:
    """The rows outside the mask are independent of all others."""
    own, matrix = jnp.eye(len(x), dtype=bool), _kernel(theta)(x, x)
    noise = _JITTER[x.dtype.itemsize] * matrix + jnp.exp(theta[_NOISE])
    return jnp.where(mask & mask[:, None], matrix + jnp.where(own, noise, 0), own)
