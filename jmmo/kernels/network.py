"""Sorting many columns at once, by Batcher's merge exchange (Knuth, TAOCP 5.2.2, algorithm M).

Each stage compares whole rows, so it vectorises across the columns, which XLA's sort does not.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import IN_RANGE, indices
from jmmo.kernels.shapes import assert_rows


@functools.cache
def _stages(n: int) -> NDArray:
    """The row that each row meets in each stage; itself if none."""
    rows, top, stages = np.arange(n, dtype=np.int32), max(n - 1, 1).bit_length(), []
    for p in (1 << t for t in reversed(range(top))):
        steps = [(q - p, p) for t in reversed(range(top)) if (q := 1 << t) > p]
        for distance, bit in [(p, 0), *steps]:
            lower = rows[(rows & p == bit) & (rows + distance < n)]
            stages.append(partner := rows.copy())
            partner[lower], partner[lower + distance] = lower + distance, lower
    return np.array(stages)


def sort_columns(keys: Array, group: Array) -> Array:
    """Each column in ascending order within each group, whose rows must lie together."""
    assert_rows(keys, group)
    rows, partners = indices(len(keys)), jnp.asarray(_stages(len(keys)))

    def exchange(keys: Array, partner: Array) -> tuple[Array, None]:
        theirs, upper = keys.at[partner].get(**IN_RANGE), (partner < rows)[:, None]
        return cpu_barrier(
            jnp.where(upper, jnp.maximum(keys, theirs), jnp.minimum(keys, theirs))
        ), None

    partners = jnp.where(group[partners] == group, partners, rows)
    return lax.scan(exchange, keys, partners, unroll=2)[0]
