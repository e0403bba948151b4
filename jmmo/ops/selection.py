"""Choosing parents and survivors."""

from collections.abc import Callable

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import ordering, sampling
from jmmo.operators import mating
from jmmo.operators.population import Population, Ranked
from jmmo.ops._calls import Arguments, is_known, run
from jmmo.ops.diversity import crowding_distance
from jmmo.ops.dominance import rank


def tournament(key: Array, n: int, *scores: ArrayLike) -> Array:
    """The rows that win `n` contests between two random members, drawn with replacement.

    The lower score wins, and each further score settles the ties of those before. NSGA-II's is
    `tournament(key, n, ranks, -crowding)`.
    """
    given = Arguments("tournament")
    if not scores:
        raise given.error("scores", "are missing: give at least one, with a value for each member")
    vectors = [given.numbers(f"scores[{i}]", score, "members") for i, score in enumerate(scores)]
    return run(_tournament, given.key(key), vectors, n=given.size("n", n))


def survive(
    population: Population,
    size: int,
    *,
    crowding: Callable[[Population, Array], Array] | None = None,
) -> Ranked:
    """NSGA-II's survival: the `size` best rows by front, and then by larger crowding value.

    Args:
        population: The candidates, such as `parents.join(children)`.
        size: How many survive.
        crowding: A function of the candidates and their ranks that gives a value for each. By
            default it is the `crowding_distance` of the objectives within each front.

    Returns:
        A named tuple: the surviving `population`, best first, and the `rank` and `crowding` that
        they had among the candidates.
    """
    given = Arguments("survive")
    if not isinstance(population, Population):
        found = type(population).__name__
        raise given.error("population", f"must be a jmmo.algorithms.Population, got a {found}")
    given.numbers("population.x", population.x, "n, n_var")
    f = given.reals("population.f", population.f, "n, n_obj")
    violation = given.reals("population.violation", population.violation, "n")
    size = given.size("size", size, 1, len(f))
    ranks = rank(f, violation, enough=size)
    room = crowding(population, ranks) if crowding else crowding_distance(f, ranks)
    room = given.reals("what crowding returns", room, "n")
    best = run(_best, ranks, room, size=size)
    return Ranked(population[best], ranks[best], room[best])


def distinct(key: Array, size: ArrayLike, shape: tuple[int, int]) -> Array:
    """Rows of different integers below `size`, in random order, such as the donors of a DE step.

    Args:
        key: A random key.
        size: A number, or one for each row. It may be traced, and must be at least `shape[1]`.
        shape: The number of rows, and of integers in each. The latter should be small.
    """
    given = Arguments("distinct")
    if not (isinstance(shape, tuple | list) and len(shape) == 2):
        raise given.error("shape", f"must be (rows, integers in a row), got {shape!r}")
    rows, k = given.size("shape[0]", shape[0]), given.size("shape[1]", shape[1])
    sizes = given.integers("size", size, "rows" if np.ndim(size) else "")
    if sizes.shape not in ((), (1,), (rows,)):
        raise given.error("size", f"must be one number or {rows}, got shape {sizes.shape}")
    if is_known(size) and np.min(np.asarray(size)) < k:
        raise given.error("size", f"must be at least {k}, to give so many different integers")
    return run(sampling.distinct, given.key(key), sizes, shape=(rows, k))


def _tournament(key: Array, scores: list[Array], n: int) -> Array:
    return mating.tournament(key, n, *scores)


def _best(ranks: Array, room: Array, size: int) -> Array:
    return ordering.order(-room, group=ranks, size=size)
