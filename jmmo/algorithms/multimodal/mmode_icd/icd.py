"""The improved crowding distance of MMODE_ICD: a front is judged against all that is selected.

The *members* are a front and the points selected before it. A *rule* weighs the distances to a
member's nearest others: "falling" or "rising" with distance, or by "radius".
"""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.neighbours import nearest_sums
from jmmo.kernels.pairwise import divide, others
from jmmo.ops import niche_radius, squared_distances

_RADIUS_FACTOR = 0.2  # HREA's


def weight(rule: str, place: Array | int, k: int, total: Array) -> Array | int:
    """That of the distance in this place, from 0, among the `k` least within `total` members."""
    return place + 1 if rule == "rising" else jnp.minimum(k, total - 1) - place


def mean_within_radius(x: Array, members: Array) -> Array:
    """The falling mean distance to the members within a niche radius; that radius if none is."""
    radius, squared = niche_radius(x, members, factor=_RADIUS_FACTOR), squared_distances(x)
    inside = members & members[:, None] & others(len(x)) & (squared < radius**2)
    k, plain, rising = nearest_sums(jnp.where(inside, squared, jnp.inf))
    return jnp.where(k > 0, divide((k + 1) * plain - rising, k * (k + 1) // 2), radius)


def combine(
    in_x: Array, in_f: Array, sums: tuple[Array, Array], total: Array, front: Array
) -> Array:
    """The larger value if either is above its mean over the members, and else the smaller.

    Crowding in objective space counts for less in each later front.
    """
    isolated = (in_x * total > sums[0]) | ((in_f * total > sums[1]) & (total > 1))
    larger = jnp.maximum(in_x, in_f / (front + 1))
    return jnp.where(isolated, larger, jnp.minimum(in_x, in_f))
