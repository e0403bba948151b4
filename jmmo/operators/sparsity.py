"""Room measured by the nearest few, and the archive that CPDEA and MMEA-WI keep by it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.neighbours import nearest, nearest_total
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide, others, squared_distances
from jmmo.operators.population import Population


class Spaced(NamedTuple):
    """Members, and the room around each. More room is better."""

    members: Population
    room: Array


def relative_room(points: Array, mask: Array, k: int) -> Array:
    """The summed distance to the `k` nearest valid others, over its mean among the valid."""
    squared = jnp.where(mask & others(len(points)), squared_distances(points), jnp.inf)
    room = jnp.where(mask, nearest_total(squared, k), 0)
    return divide(room * count(mask), room.sum())


def loneliest(lots: Array, archive: Spaced, population: Population, k: int) -> Array:
    """The design with the most room, then its `k` nearest in the archive and the population.

    `lots` holds a number for each member, which decides ties.
    """
    members = archive.members
    chosen = argmin(-archive.room, lots, mask=members.valid)
    everyone = members.join(population)
    squared = ((everyone.x - members.x[chosen]) ** 2).sum(axis=-1)
    rivals = everyone.valid & (indices(len(everyone)) != chosen)
    near = nearest(jnp.where(rivals, squared, jnp.inf)[None], k)[0]
    return everyone.x[jnp.append(chosen, near)]
