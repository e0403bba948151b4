"""What the algorithms' `survive` methods share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmmo.operators.population import Population, Ranked
from jmmo.ops import best_per_group, nondominated, special_crowding_distance, survive

Survivors = Population | Ranked


def by_both_spaces(population: Population, ranks: Array) -> Array:
    """The special crowding distance."""
    return special_crowding_distance(population.x, population.f, ranks)


def first_front(population: Population) -> Population:
    """Empty the dominated rows."""
    return population.keep(nondominated(population.f, population.violation))


def breeders(population: Population) -> Array:
    """The valid rows; or all, until an evaluation succeeds."""
    return population.valid | ~population.valid.any()


def holders(merged: Population, vector: Array, n_vectors: int, score: Array) -> tuple[Array, Array]:
    """Each vector's valid row of least violation and then least score, and whether it has one.

    The empty vectors point to the last rows, so that a search whose points all fail moves on.
    """
    group = jnp.where(merged.valid, vector, -1)
    rows, filled = best_per_group(group, n_vectors, merged.violation, score)
    return jnp.where(
        filled, rows, jnp.arange(-n_vectors, 0, dtype=rows.dtype) % len(merged)
    ), filled


def unranked(survivors: Any) -> Population:
    """The population that a `survive` method gave, which may be a subclass's."""
    population = getattr(survivors, "population", survivors)
    if not isinstance(population, Population):
        raise TypeError(
            "survive must return a Population, such as merged[rows], or what ops.survive returns; "
            f"got a {type(survivors).__name__}"
        )
    return population


def ranked(survivors: Any, crowding: Callable[[Population, Array], Array] | None = None) -> Ranked:
    """`unranked`, with ranks and crowding for the next mating. Any that it lacks are measured."""
    if isinstance(survivors, Ranked):
        return survivors
    population = unranked(survivors)
    return survive(population, len(population), crowding=crowding)
