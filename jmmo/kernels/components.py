"""Connected components, and sums over groups."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.ordering import indices


def components(linked: Array) -> Array:
    """Label each node of a symmetric link matrix with the least node of its component."""
    n = len(linked)
    barred = lax.optimization_barrier(jnp.where(linked, 0, n).astype(jnp.int32))

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels = carry[0]
        least = (labels + barred).min(axis=-1)
        hooked = jnp.minimum(labels, least).at[labels].min(least)
        jumped = hooked[hooked[hooked]]  # following labels of labels shortens long chains
        return jumped, (jumped != labels).any()

    return lax.while_loop(lambda carry: carry[1], spread, (indices(n), jnp.array(True)))[0]


def group_sums(values: Array, group: Array) -> Array:
    """For each element, the sum of `values` over its group. Labels lie in `[0, len(group)]`."""
    return jnp.zeros(len(group) + 1, values.dtype).at[group].add(values)[group]


def group_sizes(group: Array) -> Array:
    """For each element, the size of its group."""
    return group_sums(jnp.ones_like(group), group)


def group_spans(group: Array) -> tuple[Array, Array]:
    """For each element, where its group starts once sorted by label, and the group's size."""
    sizes = jnp.zeros(len(group) + 1, jnp.int32).at[group].add(1)
    return (jnp.cumsum(sizes) - sizes)[group], sizes[group]
