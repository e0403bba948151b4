"""LMOMMDE: multi-population, multi-strategy differential evolution."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jmmo.algorithms.base import Algorithm, Batch, Context, Parents, number, recipe, switch
from jmmo.algorithms.survival import Survivors, first_front, unranked
from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier, each, either, per_row
from jmmo.kernels.ordering import count, indices, order
from jmmo.operators.crowding import shifted_density
from jmmo.operators.mating import rows_of
from jmmo.operators.population import Population
from jmmo.ops import binomial_crossover, distinct, polynomial_mutation, rank


@recipe
class LMOMMDE(Algorithm):
    """A good, a middle and a poor third, each with its own mutations and its own selection.

    Ge, Chen and Zou, Control and Decision 39(2), 2024. The weaker thirds learn from the stronger,
    and all are formed anew when a weaker one fills with mutually non-dominated points. Returns the
    non-dominated members.

    As printed, the algorithm misses its own tables by a factor of up to 59. The defaults are the
    reading that reaches them: the printed 0.05 is the chance of keeping the *parent's* variable,
    and polynomial mutation follows. `LMOMMDE(as_printed=True)` has the printed rates, and
    `density="printed"` the printed density estimate too.

    Attributes:
        threshold: The chance Tr that a member uses its third's first mutation.
        regroup_above: The number Ns of non-dominated points in a weaker third that regroups all.
        min_scale: The least scale factor F; each member draws its own.
        max_scale: The largest.
        crossover_rate: The chance that a variable comes from the mutant: 0.95, or 0.05 as printed.
        mutation_rate: The chance that a variable mutates: 1/n_var, or 0 as printed.
        mutation_eta: The distribution index of the mutation.
        as_printed: Whether the two rates default to the printed values.
        density: The estimate has the sign of its "source", LMOCSO, or the "printed" one, which
            rewards being worse.
    """

    keeps_local_sets = False

    threshold: float = number(0.4, 0, 1)
    regroup_above: float = number(70)
    min_scale: float = number(0.3)
    max_scale: float = number(0.8)
    crossover_rate: float | None = number(None, 0, 1)
    mutation_rate: float | None = number(None, 0, 1)
    mutation_eta: float = number(20.0)
    as_printed: bool = switch(False, True)
    density: str = switch("source", "printed")

    def min_pop_size(self, n_obj: int) -> int:
        return 6

    def memory(self, n_var: int, n_obj: int) -> int:
        return 3 * self.pop_size**2 + 12 * self.pop_size * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> Population:
        """Section 2.1: the good third comes first, and the poor last."""
        return population[self._merit_order(population.f, population.violation)[0]]

    def ask(self, key: Array, state: Population, context: Context) -> tuple[Batch, Population]:
        parents = state.x, *rows_of(state.x, self._donors(random.split(key, 4)[0]))
        return Batch.of(self.vary(key, parents, context)), state

    def tell(
        self, key: Array, state: Population, children: Population, context: Context
    ) -> Population:
        return unranked(self.survive(key, state.join(children), context))

    def vary(self, key: Array, parents: Parents, context: Context) -> Array:
        """The mutant x + F (a - x) + F (b - c), crossed with the member and mutated."""
        (x, a, b, c), (_, key_scale, key_cross, key_mutate) = parents, random.split(key, 4)
        usual = (0.05, 0.0) if self.as_printed else (0.95, 1 / context.n_var)
        crossover_rate = usual[0] if self.crossover_rate is None else self.crossover_rate
        mutation_rate = usual[1] if self.mutation_rate is None else self.mutation_rate

        u = random.uniform(key_scale, (len(x), 1))
        scale = per_row(self.min_scale + u * (self.max_scale - self.min_scale), context.n_var)
        mutant = x + scale * ((a - x) + (b - c))
        x = binomial_crossover(key_cross, x, mutant, rate=crossover_rate)  # eq. 4
        box = context.lower, context.upper
        return polynomial_mutation(key_mutate, x, *box, eta=self.mutation_eta, rate=mutation_rate)

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """The survivors in the order of their thirds, the good one first."""
        rows, real = self._contests()
        contests = merged[rows].keep(real)

        # Section 2.3: each third competes with its own children.
        sizes = self._thirds()[1]
        within_third = partial(self._merit_order, enough=int(sizes.max()))
        best, leaders = each(within_third, contests.f, contests.violation)
        kept = jnp.concatenate([rows[s][best[s, : sizes[s]]] for s in range(3)])

        def regrouped() -> Array:  # section 2.4
            return kept[self._merit_order(merged.f[kept], merged.violation[kept])[0]]

        return merged[either((leaders[1:] > self.regroup_above).any(), regrouped, lambda: kept)]

    def select(self, key: Array, state: Population, context: Context) -> Population:
        return first_front(state)

    def _thirds(self) -> tuple[NDArray, NDArray]:
        """Where each third starts, and its size. The population is kept in this order."""
        n, third = self.pop_size, self.pop_size // 3
        return np.array([0, third, n - third]), np.array([third, n - 2 * third, third])

    def _contests(self) -> tuple[Array, Array]:
        """The rows of each third and of its children, and a mask, as the thirds may differ."""
        start, sizes = self._thirds()
        slots = np.arange(sizes.max())
        real = slots < sizes[:, None]
        own = start[:, None] + np.where(real, slots, 0)
        rows = np.hstack([own, own + self.pop_size])
        return jnp.asarray(rows, jnp.int32), jnp.hstack([real, real])

    def _donors(self, key: Array) -> Array:
        """Rows (a, b, c) for each member, whose mutant is x + F (a - x) + F (b - c)."""
        key_rule, key_pair, key_good, key_middle = random.split(key, 4)
        n, (start, sizes) = self.pop_size, self._thirds()
        third = np.repeat(np.arange(3), sizes)
        me, best = indices(n), jnp.asarray(start[third], jnp.int32)
        first_rule = random.bernoulli(key_rule, self.threshold, (n,))

        pair = distinct(key_pair, jnp.where(first_rule, n, sizes[third]), (n, 2)).T
        good = random.integers(key_good, sizes[0], (n,))
        middle = int(start[1]) + random.integers(key_middle, sizes[1], (n,))
        first_rule, good, middle = cpu_barrier((first_rule, good, middle))
        explore = jnp.stack([me, *pair])  # eq. 8
        learn = jnp.stack([good, jnp.where(third == 2, middle, me), me])  # eqs. 10 and 12
        follow = jnp.stack([best, *(best + pair)])  # eqs. 9, 11 and 13
        return jnp.where(first_rule, jnp.where(third == 0, explore, learn), follow).T

    def _merit_order(
        self, f: Array, violation: Array, enough: int | None = None
    ) -> tuple[Array, Array]:
        """The order by rank and then by shifted density (eqs. 6, 7), and the first front's size."""
        ranks = rank(f, violation, enough=enough)
        density = shifted_density(f if self.density == "source" else -f, ranks)
        return order(-density, group=ranks), count(ranks == 0)
