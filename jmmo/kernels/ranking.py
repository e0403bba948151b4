"""Non-dominated sorting.

Up to a few thousand points, fronts are peeled off a dominance matrix that is packed into bits.
More points go to `sweeping`, which holds no such matrix.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels import bitsets, sweeping
from jmmo.kernels.components import label_counts
from jmmo.kernels.dominance import dominated_by, marked, packed_dominators
from jmmo.kernels.forms import accelerated, cpu_barrier, shared_while
from jmmo.kernels.ordering import count
from jmmo.kernels.shapes import assert_rows

MATRIX_UP_TO = 3000  # points, beyond which sorting them first is faster
_PACK_FROM = 48  # points; packing fewer costs a CPU more than it saves
_FRONTS_A_TRIP = 7  # which mostly hold half the points. A further trip costs as much as ten fronts

Taken = Callable[[Array], Array]


def memory(n: int) -> int:
    """About how many numbers it takes to rank so many points."""
    return n**2 // 8 if n <= MATRIX_UP_TO else 40 * n


def nondominated(f: Array, violation: Array) -> Array:
    """Which valid points no other dominates."""
    assert_rows(f, violation)
    valid = cpu_barrier(marked(f, violation) < jnp.inf)
    if len(f) > MATRIX_UP_TO:
        return valid & (sweeping.ranks(f, marked(f, violation)) == 0)
    if len(f) < _PACK_FROM:
        return valid & ~dominated_by(f, violation).any(axis=-1)
    return valid & ~bitsets.meets(packed_dominators(f, violation), valid)


def rank(
    f: Array,
    violation: Array,
    enough: ArrayLike | None = None,
    mask: Array | None = None,
    *,
    taken: Taken | None = None,
    stride: int = _FRONTS_A_TRIP,
) -> Array:
    """The front of each point, from 0, peeling fronts until `enough` points are ranked.

    Points left over, and invalid ones, get `len(f)`. `taken` says how much of a front counts.
    Only the points in `mask` take part, which shares the comparisons with other uses of all.
    An accelerator peels `stride` fronts before the host asks whether that is enough.
    """
    assert_rows(f, violation)
    wanted = len(f) if enough is None else enough
    valid = cpu_barrier(marked(f, violation) < jnp.inf)
    entrants = valid if mask is None else valid & mask
    if len(f) > MATRIX_UP_TO:
        ranks = sweeping.ranks(f, jnp.where(entrants, violation, jnp.inf))
        return ranks if enough is None and taken is None else _cut(ranks, wanted, taken)
    if accelerated():
        return _peel_in_strides(packed_dominators(f, violation), entrants, wanted, taken, stride)
    return _peel(f, violation, valid, wanted, taken, mask)


def _peel(
    f: Array,
    violation: Array,
    valid: Array,
    wanted: ArrayLike,
    taken: Taken | None,
    mask: Array | None,
) -> Array:
    n = len(f)
    matrix = dominated_by(f, violation) if n < _PACK_FROM else packed_dominators(f, violation)
    entrants = jnp.ones(n, bool) if mask is None else mask & valid
    Carry = tuple[Array, Array, Array]

    def peel(carry: Carry) -> Carry:
        ranks, left, total = carry
        beaten = (matrix & left).any(-1) if n < _PACK_FROM else bitsets.meets(matrix, left)
        beaten = beaten if mask is None else beaten & left
        if taken:
            total += taken(count(left) - count(beaten))
        return ranks + beaten, beaten, total

    def short(carry: Carry) -> Array:  # any valid point beats the invalid, so they are left to last
        return (count(carry[1]) > spare) & (carry[2] < wanted if taken else True)

    spare = cpu_barrier(
        jnp.maximum(count(entrants & ~valid), 0 if taken else count(entrants) - wanted)
    )
    start = jnp.zeros(n, jnp.int32), entrants, jnp.int32(0)
    ranks, left, _ = lax.while_loop(short, peel, start)
    return cpu_barrier(jnp.where(left | ~entrants | ~valid, n, ranks))


def _peel_in_strides(
    matrix: Array, entrants: Array, wanted: ArrayLike, taken: Taken | None, stride: int
) -> Array:
    """The points that are left stay packed too, so that a front takes one small kernel."""
    n, matrix = len(entrants), bitsets.in_words(jnp.where(entrants, matrix, 0))
    Carry = tuple[Array, Array, Array, Array]

    def trip(carry: Carry) -> Carry:
        ranks, left, first, total = carry
        lefts = [left]
        for _ in range(stride):
            lefts.append(bitsets.meeting(matrix, lefts[-1]))
        fronts = jnp.stack(lefts[:-1]) & ~jnp.stack(lefts[1:])
        sizes = bitsets.sizes(fronts.T)
        counted = taken(sizes) if taken else sizes
        steps = lax.iota(jnp.int32, stride)
        before = total + (counted * (steps < steps[:, None])).sum(axis=-1, dtype=jnp.int32)
        ranked = bitsets.flags(fronts, n) & (before < wanted)[:, None]
        ranks = jnp.minimum(ranks, jnp.where(ranked, first + steps[:, None], n).min(axis=0))
        return ranks, lefts[-1], first + stride, before[-1] + counted[-1]

    start = jnp.full(n, n, jnp.int32), bitsets.words(entrants), jnp.int32(0), jnp.int32(0)
    return shared_while(lambda carry: carry[1].any() & (carry[3] < wanted), trip, start)[0]


def _cut(ranks: Array, wanted: ArrayLike, taken: Taken | None) -> Array:
    """Without the fronts that come once enough points are ranked."""
    sizes = label_counts(ranks)
    counted = taken(sizes) if taken else sizes
    return jnp.where(ranks <= count(jnp.cumsum(counted) < wanted), ranks, len(ranks))
