"""Connected components, and sums over groups."""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.forms import accelerated, cpu_barrier, shared_while
from jmmo.kernels.ordering import COUNTING_LIMIT, IN_RANGE, indices, narrow
from jmmo.kernels.shapes import assert_pairs, assert_vectors

_SPREADS_A_TRIP = 5  # mostly enough, as each shortens the chains several times


def components(linked: Array) -> Array:
    """Label each node of a symmetric link matrix with the least node of its component."""
    assert_pairs(linked)
    n = len(linked)
    barred = cpu_barrier(narrow(jnp.where(linked, 0, n)))

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels = carry[0]
        least = (cpu_barrier(narrow(labels)) + barred).min(axis=-1).astype(jnp.int32)
        hooked = jnp.minimum(labels, least).at[labels].min(least, **IN_RANGE)
        jumped = hooked[hooked[hooked]]  # following labels of labels shortens long chains
        return jumped, (jumped != labels).any()

    start = indices(n), jnp.array(True)
    return shared_while(lambda carry: carry[1], spread, start, _SPREADS_A_TRIP)[0]


def group_sums(values: Array, group: Array) -> Array:
    """For each element, the sum of `values` over its group. Labels lie in `[0, len(group)]`."""
    assert_vectors(values, group)
    if accelerated():  # where a scatter would add in no fixed order
        return jnp.where(group == group[:, None], values, 0).sum(axis=-1, dtype=values.dtype)
    return jnp.zeros(len(group) + 1, values.dtype).at[group].add(values, **IN_RANGE)[group]


def label_counts(group: Array) -> Array:
    """How many elements have each label from 0 to `len(group)`."""
    return jnp.zeros(len(group) + 1, jnp.int32).at[group].add(1, **IN_RANGE)


def group_sizes(group: Array) -> Array:
    """For each element, the size of its group."""
    return group_spans(group)[1]


def group_spans(group: Array) -> tuple[Array, Array]:
    """For each element, where its group starts once sorted by label, and the group's size."""
    assert_vectors(group)
    if len(group) > COUNTING_LIMIT:
        sizes = label_counts(group)
        return (jnp.cumsum(sizes) - sizes)[group], sizes[group]
    ours, labels = cpu_barrier((narrow(group), narrow(indices(len(group) + 2))))
    starts = cpu_barrier((ours < labels[:, None]).sum(-1, ours.dtype)).astype(jnp.int32)
    start, end = (starts.at[group + i].get(**IN_RANGE) for i in (0, 1))
    return start, end - start
