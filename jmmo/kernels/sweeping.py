"""Non-dominated sorting of many points, in memory that grows in proportion to their number.

In lexicographic order, only earlier points can dominate a point. So one sweep ranks them all, a
block at a time: each point goes one front behind its dominators in the earlier blocks, and then
behind those in its own. With two objectives the former follow from the least second objective of
each front so far. With more, they are compared a tile at a time.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import accelerated, cpu_barrier, shared_while
from jmmo.kernels.ordering import IN_RANGE, invert, order, positions

# Points in a block, whose pairs should stay in a CPU's cache, or else fill an accelerator.
_BLOCK, _WIDE_BLOCK = 128, 2048
_TILE = 2048  # earlier points that a block is compared with at a time


def ranks(f: Array, violation: Array) -> Array:
    """The front of each point, from 0; `len(f)` for invalid ones."""
    n, rows = len(f), order(violation, *f.T)
    f, violation = f[rows], violation[rows]
    valid, new_level = violation < jnp.inf, _changes(violation)
    distinct = new_level | _changes(f).any(axis=-1)
    if f.shape[1] == 1:
        found = _running_count(distinct)
    else:
        # A level of violation is ranked alone: these keys keep it clear of the less violating.
        keys = [positions(-violation, column) for column in f.T[1:]]
        within = _sweep([jnp.where(distinct & valid, key, n) for key in keys])
        point = _running_count(distinct)  # copies share one, and take the rank of the first
        within = _largest(jnp.where(distinct, within, 0), point)[point]
        level = _running_count(new_level)
        depths = _largest(within + 1, level)
        found = within + (jnp.cumsum(depths) - depths)[level]
    return jnp.where(valid, found, n)[invert(rows)]


def _changes(values: Array) -> Array:
    """Where rows differ from the one before; the first does."""
    return jnp.concatenate([jnp.ones_like(values[:1], bool), values[1:] != values[:-1]])


def _running_count(flags: Array) -> Array:
    return jnp.cumsum(flags, dtype=jnp.int32) - 1


def _largest(values: Array, labels: Array) -> Array:
    return jnp.zeros_like(values).at[labels].max(values, indices_are_sorted=True, **IN_RANGE)


def _sweep(keys: Sequence[Array]) -> Array:
    """The longest chain that ends in each row, of earlier rows that are less in every key."""
    n, width = len(keys[0]), _WIDE_BLOCK if accelerated() else _BLOCK
    word = jnp.uint16 if n < 2**16 - _TILE else jnp.uint32  # narrow words compare twice as fast
    padded = [jnp.pad(key, (0, -n % _TILE), constant_values=n).astype(word) for key in keys]
    blocks = [key.reshape(-1, width) for key in padded]
    if len(keys) == 1:
        found = lax.scan(_by_least_keys, jnp.full_like(padded[0], n), blocks)[1]
    else:
        found = lax.scan(_by_tiles(padded), (jnp.int32(0), jnp.zeros_like(padded[0])), blocks)[1]
    return found.ravel()[:n].astype(jnp.int32)


def _by_least_keys(least: Array, block: Sequence[Array]) -> tuple[Array, Array]:
    """The least key of each front rises with the front, so a bisection finds a point's."""
    behind = jnp.searchsorted(least, block[0], method="scan_unrolled").astype(least.dtype)
    found = _within_block(block, behind)
    return least.at[found].min(block[0], mode="drop"), found


def _by_tiles(keys: Sequence[Array]) -> Callable[[Any, Sequence[Array]], tuple[Any, Array]]:
    def step(carry: tuple[Array, Array], block: Sequence[Array]) -> tuple[Any, Array]:
        done, known = carry  # each rank plus 1, and 0 for those to come

        def compare(tile: Array, behind: Array) -> Array:
            *theirs, nexts = (
                lax.dynamic_slice_in_dim(a, tile * _TILE, _TILE) for a in (*keys, known)
            )
            return jnp.maximum(behind, _behind(_dominated(block, theirs), nexts))

        behind = lax.fori_loop(0, -(-done // _TILE), compare, jnp.zeros_like(block[0]))
        found = _within_block(block, behind)
        return (
            done + len(found),
            lax.dynamic_update_slice_in_dim(known, found + 1, done, 0),
        ), found

    return step


def _within_block(block: Sequence[Array], behind: Array) -> Array:
    """Raise each rank above those of its dominators in the block, until none changes."""
    own = [lax.iota(behind.dtype, len(behind)), *block]

    def settle(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        raised = cpu_barrier(jnp.maximum(carry[0], _behind(_dominated(own, own), carry[0] + 1)))
        return raised, (raised != carry[0]).any()

    return shared_while(lambda carry: carry[1], settle, (behind, jnp.array(True)))[0]


def _dominated(ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
    less = (b < a[:, None] for a, b in zip(ours, theirs, strict=True))
    return functools.reduce(operator.and_, less)


def _behind(dominated: Array, nexts: Array) -> Array:
    """The front after the last of each row's dominators, given the front after each."""
    return jnp.where(dominated, nexts, 0).max(axis=-1)
