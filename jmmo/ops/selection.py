"""Choosing parents and survivors."""

from collections.abc import Callable

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import ordering, sampling
from jmmo.kernels.forms import cpu_barrier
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
    vectors = _scores(given, scores)
    return run(_tournament, given.key(key), vectors, n=given.size("n", n))


def best_rows(n: int, *scores: ArrayLike) -> Array:
    """The `n` rows with the lowest scores, best first. Scores are as in `tournament`.

    False is lower than True, and full ties go to the lower index.

    Example:
        >>> jmmo.ops.best_rows(2, [1, 0, 0], [0.1, 0.7, 0.2]).tolist()
        [2, 1]
    """
    given = Arguments("best_rows")
    vectors = _scores(given, scores)
    return run(_best_rows, vectors, n=given.size("n", n, 1, len(vectors[0])))


def best_per_group(group: ArrayLike, n_groups: int, *scores: ArrayLike) -> tuple[Array, Array]:
    """For each label below `n_groups`, its best row as in `best_rows`, and whether it has any.

    A row with any other label, such as -1, takes no part. An empty group gets the last row.

    Example:
        >>> rows, filled = jmmo.ops.best_per_group([2, 0, 2], 3, [0.5, 0.9, 0.1])
        >>> rows[filled].tolist()
        [1, 2]
    """
    given = Arguments("best_per_group")
    group, vectors = given.integers("group", group, "members"), _scores(given, scores)
    return run(_best_per_group, group, vectors, n_groups=given.size("n_groups", n_groups))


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


def _scores(given: Arguments, scores: tuple[ArrayLike, ...]) -> list[Array]:
    if not scores:
        raise given.error("scores", "are missing: give at least one, with a value for each member")
    return [given.numbers(f"scores[{i}]", score, "members") for i, score in enumerate(scores)]


def _best_rows(scores: list[Array], n: int) -> Array:
    return ordering.order(*scores, size=n)


def _best_per_group(group: Array, scores: list[Array], n_groups: int) -> tuple[Array, Array]:
    inside = cpu_barrier(group) == ordering.indices(n_groups)[:, None]
    rows = cpu_barrier(ordering.argmin(*cpu_barrier(scores), mask=inside))
    return rows, group[rows] == ordering.indices(n_groups)


def _tournament(key: Array, scores: list[Array], n: int) -> Array:
    return mating.tournament(key, n, *scores)


def _best(ranks: Array, room: Array, size: int) -> Array:
    return ordering.order(-room, group=ranks, size=size)
