"""Constrained Pareto dominance, and ranking by it.

A point's `violation` is 0 if it is feasible, positive if not, and infinite if the row is empty or
its evaluation failed. Less violation always wins; at equal violation the objectives decide.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels import bitsets
from jmmo.kernels.ordering import count

_PACK_FROM = 48


def dominates(f: Array, violation: Array, rival_f: Array, rival_violation: Array) -> Array:
    """Whether points dominate their rivals. Objectives lie on the last axis; the rest broadcast."""
    no_worse, better = violation == rival_violation, jnp.array(False)
    for m in range(f.shape[-1]):
        no_worse &= f[..., m] <= rival_f[..., m]
        better |= f[..., m] < rival_f[..., m]
    return (violation < rival_violation) | (no_worse & better)


def _by_column(f: Array, violation: Array) -> tuple[Array, Array]:
    """The same values, stored so that each objective is contiguous."""
    columns, violation = lax.optimization_barrier((f.T, violation))
    return columns.T, violation


def dominated_by(f: Array, violation: Array) -> Array:
    """The matrix whose entry `[i, j]` says that j dominates i."""
    f, violation = _by_column(f, violation)
    return dominates(f, violation, f[:, None], violation[:, None])


def _packed(f: Array, violation: Array) -> Array:
    """Column i holds the rows that dominate i, as a bit set."""
    f, violation = _by_column(f, violation)
    return bitsets.pack_relation(
        lambda rows: dominates(rows[0][:, None], rows[1][:, None], f, violation), (f, violation)
    )


def nondominated(f: Array, violation: Array) -> Array:
    """Which valid points no other dominates."""
    valid = violation < jnp.inf
    if len(f) < _PACK_FROM:
        return valid & ~dominated_by(f, violation).any(axis=-1)
    return valid & ~bitsets.meets(_packed(f, violation), valid)


def rank(f: Array, violation: Array, enough: ArrayLike | None = None) -> Array:
    """The front of each point, from 0, peeling fronts until `enough` points are ranked.

    Points left over, and invalid ones, get `len(f)`.
    """
    n = len(f)
    matrix = dominated_by(f, violation) if n < _PACK_FROM else _packed(f, violation)
    valid = violation < jnp.inf
    spare = 0 if enough is None else jnp.maximum(count(valid) - enough, 0)

    def peel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ranks, left, front = carry
        beaten = (matrix & left).any(-1) if n < _PACK_FROM else bitsets.meets(matrix, left)
        return jnp.where(left & ~beaten, front, ranks), left & beaten, front + 1

    start = jnp.full(n, n, jnp.int32), valid, jnp.int32(0)
    return lax.while_loop(lambda carry: count(carry[1]) > spare, peel, start)[0]
