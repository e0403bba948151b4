"""SMS-EMOA: selection by hypervolume."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.kernels import random
from jmmo.kernels.hypervolume import MOST_OBJECTIVES
from jmmo.kernels.ordering import count
from jmmo.kernels.pairwise import extent
from jmmo.operators.population import Population
from jmmo.ops import best_rows, dominates, rank, truncate_by_hypervolume


@recipe
class SMSEMOA(Genetic):
    """Elitist selection by front, and then by the hypervolume that each member adds.

    Beume, Naujoks and Emmerich, Eur. J. Oper. Res. 181(3), 2007, in pymoo's form: a generation has
    many children, parents win a contest by dominance, and the objectives are scaled so that the
    parents span [0, 1]. The crossover and mutation are PlatEMO's. Returns the population.

    Contributions are exact, so more than three objectives are refused.

    Attributes:
        offspring: The children of a generation; `pop_size` when left out. The paper has 1.
        ref: Every coordinate of the reference point, in the scaled objectives.
    """

    name = "SMS-EMOA"
    keeps_local_sets = False
    _breeds_twins = True

    offspring: int | None = size(None)
    ref: float = number(11.0, 1)

    def check(self, n_var: int, n_obj: int) -> None:
        super().check(n_var, n_obj)
        if n_obj > MOST_OBJECTIVES:
            raise ValueError(
                f"{self.name} takes at most {MOST_OBJECTIVES} objectives, and this problem has "
                f"{n_obj}; use NSGA-III or RVEA"
            )

    def memory(self, n_var: int, n_obj: int) -> int:
        n = self.pop_size + (self.offspring or self.pop_size)
        return 2 * n**2 + 16 * n * (n_var + n_obj)

    def ask(self, key: Array, state: Population, context: Context) -> tuple[Batch, Population]:
        key_pool, key_breed = random.split(key)
        n = self.offspring or self.pop_size
        a, b = random.integers(key_pool, self.pop_size, (2, n + n % 2))
        upset = dominates(state.f[b], state.f[a], state.violation[b], state.violation[a])
        x = self._breed_pool(key_breed, state.x, jnp.where(upset, b, a), context)
        return Batch.of(x[:n]), state

    def tell(
        self, key: Array, state: Population, children: Population, context: Context
    ) -> Population:
        merged, n = state.join(children), self.pop_size
        low, span = extent(state.f, state.valid)
        f = (merged.f - low) / jnp.where(span > 0, span, 1)

        ranks = rank(merged.f, merged.violation, enough=n)
        last = jnp.where(ranks < len(merged), ranks, 0).max()
        whole = ranks < last
        stays = whole | truncate_by_hypervolume(f, n - count(whole), ranks == last, ref=self.ref)
        return merged[best_rows(n, ~stays)]
