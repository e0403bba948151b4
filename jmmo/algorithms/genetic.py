"""The settings that all algorithms with SBX and polynomial mutation share."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.algorithms.base import Algorithm, Context, Parents, number, recipe
from jmmo.kernels import random
from jmmo.kernels.forms import per_row
from jmmo.operators import orders
from jmmo.ops import polynomial_mutation, sbx


@recipe
class Genetic(Algorithm):
    """An algorithm that breeds by simulated binary crossover and polynomial mutation.

    Permutations get moves of their own, at the same rates.

    Attributes:
        crossover_rate: The chance that a pair crosses.
        crossover_eta: The distribution index of the crossover.
        mutation_rate: The chance that a variable mutates; 1/n_var when left out.
        mutation_eta: The distribution index of the mutation.
    """

    searches_orders = True
    # Whether it uses `_breed_pool`, whose two children of a pair share their random numbers.
    _breeds_twins: ClassVar[bool] = False

    crossover_rate: float = number(1.0, 0, 1)
    crossover_eta: float = number(20.0)
    mutation_rate: float | None = number(None, 0, 1)
    mutation_eta: float = number(20.0)

    def vary(self, key: Array, parents: Parents, context: Context) -> Array:
        """A child of each pair of rows in the parents `(p, q)`."""
        if context.space.orders:
            return orders.bred(key, parents[0], parents[1], self.crossover_rate, self.mutation_rate)
        twins = self._breeds_twins and len(parents[0]) % 2 == 0
        p, q = (rows.reshape(2, -1, context.n_var) if twins else rows for rows in parents)
        return genetic(
            key,
            p,
            q,
            context.lower,
            context.upper,
            crossover_rate=self.crossover_rate,
            crossover_eta=self.crossover_eta,
            mutation_rate=self.mutation_rate,
            mutation_eta=self.mutation_eta,
        )

    def _check_orders(self) -> None:
        super()._check_orders()
        for name in ("crossover_eta", "mutation_eta"):
            if isinstance(eta := getattr(self, name), jax.core.Tracer) or eta != getattr(
                type(self), name
            ):
                raise ValueError(f"{self.name}'s {name} has no meaning for permutations")

    def _breed_pool(self, key: Array, x: Array, pool: Array, context: Context) -> Array:
        """Pair the first half of the rows in `pool` with the second, for two children each."""
        pairs = per_row(pool[: len(pool) // 2 * 2].reshape(2, -1), x.shape[1])
        p, q = (x[rows].reshape(-1, context.n_var) for rows in (pairs, pairs[::-1]))
        return self.vary(key, (p, q), context)


def genetic(
    key: Array,
    p: Array,
    q: Array,
    lower: Array,
    upper: Array,
    *,
    crossover_rate: ArrayLike = 1.0,
    crossover_eta: ArrayLike = 20.0,
    mutation_rate: ArrayLike | None = None,
    mutation_eta: ArrayLike = 20.0,
) -> Array:
    """The first children of `sbx`, as rows, after polynomial mutation."""
    key_cross, key_mutate = random.split(key)
    x = sbx(key_cross, p, q, eta=crossover_eta, rate=crossover_rate)[0]
    x = polynomial_mutation(key_mutate, x, lower, upper, eta=mutation_eta, rate=mutation_rate)
    return x.reshape(-1, len(lower))


def both_ways(p: Array, q: Array) -> tuple[Array, Array]:
    """Parents with which `genetic` gives both children of each pair."""
    return jnp.stack([p, q]), jnp.stack([q, p])
