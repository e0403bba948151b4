"""Crossover, mutation and differential evolution."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels import random
from jmmo.kernels.elementary import power
from jmmo.kernels.ordering import indices
from jmmo.kernels.pairwise import divide

_SPARSE_FROM = 16


def sbx_spread(r: Array, eta: ArrayLike) -> Array:
    """The spread factor β of simulated binary crossover for uniform numbers `r`."""
    exponent = 1 / (jnp.asarray(eta) + 1)
    return power(2 * jnp.minimum(r, 1 - r), jnp.where(r <= 0.5, exponent, -exponent))


def sbx(
    key: Array, p: Array, q: Array, eta: ArrayLike = 20.0, rate: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """Simulated binary crossover of paired rows, in PlatEMO's form. Children may leave the box.

    A pair crosses with chance `rate`. Half its variables are then copied, and the rest spread
    around either parent.
    """
    key_pair, key_variable = random.split(key)
    words = random.bits(key_variable, p.shape)
    beta = sbx_spread(random.to_unit(words), eta)
    crossed = ((words & 2) != 0) & random.bernoulli(key_pair, rate, (len(p), 1))
    shift = jnp.where(crossed, (jnp.where(words & 1, beta, -beta) - 1) * (p - q) / 2, 0)
    return p + shift, q - shift


def _polynomial_step(x: Array, r: Array, lower: Array, upper: Array, eta: ArrayLike) -> Array:
    down, k = r <= 0.5, jnp.asarray(eta) + 1
    room = divide(jnp.where(down, x - lower, upper - x), upper - lower)
    weight = 2 * jnp.minimum(r, 1 - r)
    step = 1 - power(weight + (1 - weight) * power(jnp.maximum(1 - room, 0), k), 1 / k)
    return jnp.clip(x + jnp.where(down, -step, step) * (upper - lower), lower, upper)


def polynomial_mutation(
    key: Array,
    x: Array,
    lower: Array,
    upper: Array,
    eta: ArrayLike = 20.0,
    rate: ArrayLike | None = None,
) -> Array:
    """Clip to the box, then mutate each variable with chance `rate` (1/n_var by default)."""
    n, n_var = x.shape
    chance = jnp.asarray(1 / n_var if rate is None else rate, x.dtype)

    def dense(x: Array) -> Array:
        key_hit, key_step = random.split(key)
        moved = _polynomial_step(x, random.uniform(key_step, x.shape), lower, upper, eta)
        return jnp.where(random.bernoulli(key_hit, chance, x.shape), moved, x)

    def sparse(x: Array) -> Array:
        """Jump from one mutated variable of a row to the next, by geometric gaps."""

        def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, column, trip = carry
            u, r = random.uniform(random.fold_in(key, trip), (2, n))
            gap = jnp.where(chance > 0, jnp.log(u) / jnp.log1p(-chance), n_var)
            column = column + 1 + jnp.minimum(gap, n_var).astype(jnp.int32)
            at = indices(n), column
            moved = _polynomial_step(x[at], r, lower[column], upper[column], eta)
            x = x.at[at].set(moved, mode="drop", unique_indices=True)
            return x, jnp.minimum(column, n_var), trip + 1

        start = x, jnp.full(n, -1, jnp.int32), jnp.int32(0)
        return lax.while_loop(lambda carry: carry[1].min() < n_var, visit, start)[0]

    x = jnp.clip(x, lower, upper)
    if n_var < _SPARSE_FROM:
        return dense(x)
    return lax.platform_dependent(x, cpu=sparse, default=dense)


def genetic(
    key: Array,
    p: Array,
    q: Array,
    lower: Array,
    upper: Array,
    *,
    both: bool = True,
    crossover_rate: ArrayLike = 1.0,
    crossover_eta: ArrayLike = 20.0,
    mutation_rate: ArrayLike | None = None,
    mutation_eta: ArrayLike = 20.0,
) -> Array:
    """SBX of paired rows, then polynomial mutation: `both` children of a pair, or the first."""
    key_cross, key_mutate = random.split(key)
    children = sbx(key_cross, p, q, crossover_eta, crossover_rate)
    x = jnp.concatenate(children) if both else children[0]
    return polynomial_mutation(key_mutate, x, lower, upper, mutation_eta, mutation_rate)


def difference(x: Array, rows: Array) -> Array:
    """The sum of two difference vectors, `x[a] - x[b] + x[c] - x[d]`, for rows `(a, b, c, d)`."""
    a, b, c, d = lax.optimization_barrier(rows.T)
    return (x[a] - x[b]) + (x[c] - x[d])


def binomial_crossover(
    key: Array, target: Array, mutant: Array, rate: ArrayLike, *, always_one: bool = True
) -> Array:
    """Take each variable from the mutant with chance `rate`, and one random variable besides.

    Without `always_one`, that one is taken only if no other was.
    """
    n, n_var = target.shape
    key_each, key_one = random.split(key)
    taken = random.bernoulli(key_each, rate, target.shape)
    forced = indices(n_var) == random.integers(key_one, n_var, (n, 1))
    if not always_one:
        forced &= ~taken.any(axis=-1, keepdims=True)
    return jnp.where(taken | forced, mutant, target)
