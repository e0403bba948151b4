"""Crossover, mutation and differential evolution."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import random
from jmmo.kernels.elementary import clip, power
from jmmo.kernels.forms import accelerated, cpu_barrier, flat, per_row, shared_while
from jmmo.kernels.ordering import first, indices
from jmmo.kernels.pairwise import divide
from jmmo.kernels.shapes import assert_alike, assert_shape

_SPARSE_FROM = 16
_MATE_DRAWS = 4  # attempts at a mate that is not a copy


def sbx_spread(r: Array, eta: ArrayLike) -> Array:
    """The spread factor β of simulated binary crossover for uniform numbers `r`."""
    exponent = 1 / (jnp.asarray(eta) + 1)
    return power(2 * jnp.where(r <= 0.5, r, 1 - r), jnp.where(r <= 0.5, exponent, -exponent))


def _pull(words: Array, eta: ArrayLike) -> Array:
    """How far a child moves from its parent, in units of the difference from the other."""
    beta = sbx_spread(random.to_unit(words), eta)
    return (jnp.where(words & 1, beta, -beta) - 1) / 2


def sbx(
    key: Array,
    p: Array,
    q: Array,
    eta: ArrayLike = 20.0,
    rate: ArrayLike = 1.0,
    variable_rate: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Simulated binary crossover of paired rows, in PlatEMO's form. Children may leave the box.

    A pair crosses with chance `rate`. Each variable then spreads around either parent with chance
    `variable_rate`, by default a half, or is copied. Any leading axis shares the random numbers.
    """
    assert_alike(p, q)
    (key_pair, key_variable), (n, n_var) = random.split(key), p.shape[-2:]
    crossed = random.bernoulli(key_pair, rate, (n, 1))
    if variable_rate is not None:
        words, lots = random.bits(key_variable, (2, n * n_var))
        pull = jnp.where(random.to_unit(lots) < variable_rate, _pull(words, eta), 0)
        pull = per_row(pull, n_var).reshape(n, n_var)
    elif accelerated():
        words = random.bits(per_row(key_variable, n_var), (n, n_var))
        pull = per_row(jnp.where(words & 2, _pull(words, eta), 0), n_var)
    elif n_var < _SPARSE_FROM:
        words = random.bits(key_variable, (n * n_var,))  # see `flat`
        pull = cpu_barrier(jnp.where(words & 2, _pull(words, eta), 0)).reshape(n, n_var)
    else:  # a draw that one pair has no use for serves another
        words = cpu_barrier(random.bits(key_variable, ((n + 1) // 2 * n_var,)))
        own = jnp.broadcast_to(cpu_barrier(indices(n) // 2), p.shape[:-1])  # so its gathers fuse
        words, pull = (a.reshape(-1, n_var)[own] for a in (words, cpu_barrier(_pull(words, eta))))
        pull = jnp.where((words & 2 > 0) == (indices(n)[:, None] % 2 > 0), pull, 0)
    shift = pull * per_row(crossed, n_var) * (p - q)
    return p + shift, q - shift


def _polynomial_step(x: Array, r: Array, lower: Array, upper: Array, eta: ArrayLike) -> Array:
    """Mutate every element of a vector, given a uniform number for each."""
    x, r, lower, upper = cpu_barrier((x, r, lower, upper))
    down, k = r <= 0.5, jnp.asarray(eta) + 1
    room = divide(jnp.where(down, x - lower, upper - x), upper - lower)
    weight = 2 * jnp.minimum(r, 1 - r)
    step = 1 - power(weight + (1 - weight) * power(1 - room, k), 1 / k)
    moved = jnp.clip(x + jnp.where(down, -step, step) * (upper - lower), lower, upper)
    return cpu_barrier(moved)


def polynomial_mutation(
    key: Array,
    x: Array,
    lower: Array,
    upper: Array,
    eta: ArrayLike = 20.0,
    rate: ArrayLike | None = None,
) -> Array:
    """Clip to the box, then mutate each variable with chance `rate` (1/n_var by default)."""
    assert_alike(lower, upper)
    assert_shape(lower, x.shape[-1])
    inside = clip(x, lower, upper).reshape(-1, len(lower))
    return _mutated(key, inside, lower, upper, eta, rate).reshape(x.shape)


def _mutated(
    key: Array, x: Array, lower: Array, upper: Array, eta: ArrayLike, rate: ArrayLike | None
) -> Array:
    """`polynomial_mutation` of points in the box."""
    n, n_var = x.shape
    chance = jnp.asarray(1 / n_var if rate is None else rate, x.dtype)

    def dense(x: Array) -> Array:
        hit, r = random.uniform(key, (2, *x.shape))
        box = (lower, upper) if x.ndim == 2 else (jnp.tile(lower, n), jnp.tile(upper, n))
        moved = _polynomial_step(x, r, *box, eta)
        return jnp.where(hit < chance, moved, x)

    def sparse(x: Array) -> Array:
        """Jump between mutated variables by geometric gaps; one trip suffices at the usual rate."""
        jumps = n + 4 * math.isqrt(n) + 4

        def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, reached, trip = carry
            u, r = random.uniform(random.fold_in(key, trip), (2, jumps))
            gaps = jnp.where(chance > 0, jnp.log(u) / jnp.log1p(-chance), x.size)
            at = reached + jnp.cumsum(
                cpu_barrier(1 + cpu_barrier(jnp.minimum(gaps, x.size)).astype(jnp.int32))
            )
            beyond = (at >= x.size).any() & (indices(jumps) >= first(at >= x.size))
            at = jnp.where(beyond, x.size, at)  # later sums may have overflowed
            moved = _polynomial_step(x[at], r, lower[at % n_var], upper[at % n_var], eta)
            return x.at[at].set(moved, mode="drop"), at[-1], trip + 1

        start = x, jnp.int32(-1), jnp.int32(0)
        return shared_while(lambda carry: carry[1] < x.size, visit, start)[0]

    inside = cpu_barrier(x)
    if n_var < _SPARSE_FROM:
        return dense(flat(inside)).reshape(x.shape)
    return sparse(inside.ravel()).reshape(x.shape)


def binomial_crossover(
    key: Array, target: Array, mutant: Array, rate: ArrayLike, *, always_one: bool = True
) -> Array:
    """Take each variable from the mutant with chance `rate`, and one random variable besides.

    Without `always_one`, that one is taken only if no other was.
    """
    assert_alike(target, mutant)
    n, n_var = target.shape
    key_each, key_one = random.split(key)
    if n_var < _SPARSE_FROM:
        taken = random.bernoulli(key_each, rate, target.shape)
    else:
        taken = random.bernoulli_matrix(key_each, rate, n, n_var)
    forced = cpu_barrier(indices(n_var)) == per_row(random.integers(key_one, n_var, (n, 1)), n_var)
    if not always_one:
        forced &= ~taken.any(axis=-1, keepdims=True)
    return jnp.where(taken | forced, mutant, target)


def cross_or_mutate(
    key: Array,
    pool: Array,
    crossover_rate: ArrayLike,
    crossover_eta: ArrayLike,
    mutation_eta: ArrayLike,
) -> tuple[Array, Array]:
    """The variation of Liang, Yue and Qu's programs: a trial per row of `pool`, on all variables.

    With chance `crossover_rate` two different rows cross, for two children. Otherwise one takes a
    polynomial step that is not scaled to the box, for one. Returns two rows per trial, which may
    leave the box, and which of them are children.
    """
    key_parents, key_kind, key_spread = random.split(key, 3)
    drawn = pool[random.integers(key_parents, len(pool), (len(pool), 1 + _MATE_DRAWS))]
    p, mates = drawn[:, 0], drawn[:, 1:]
    q = mates[indices(len(pool)), first((mates != p[:, None]).any(axis=-1))]
    r = random.uniform(key_spread, pool.shape)
    crosses = random.bernoulli(key_kind, crossover_rate, (len(pool), 1))
    shift = (sbx_spread(r, crossover_eta) - 1) / 2 * (p - q)
    step = 1 - power(2 * jnp.minimum(r, 1 - r), 1 / (jnp.asarray(mutation_eta) + 1))
    shift = jnp.where(crosses, shift, jnp.where(r < 0.5, -step, step))
    return jnp.concatenate([p + shift, q - shift]), jnp.append(jnp.ones(len(pool), bool), crosses)
