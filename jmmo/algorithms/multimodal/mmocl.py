"""MMOCL: local centre clustering."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Algorithm, Batch, Context, Parents, number, recipe, size, switch
from jmmo.algorithms.survival import Survivors, unranked
from jmmo.kernels import random
from jmmo.kernels.components import group_sizes
from jmmo.kernels.ordering import count, order
from jmmo.kernels.pairwise import others, repeats
from jmmo.operators.crowding import crowding_in_both, special_of
from jmmo.operators.mating import promote, rows_of
from jmmo.operators.niches import Niches, ball_niches, beaten_share, box_niches, local_centres
from jmmo.operators.population import Population
from jmmo.ops import (
    binomial_crossover,
    components,
    distinct,
    nearest,
    rank,
    squared_distances,
)

_FEW = 3  # variables, as in the paper


@recipe
class MMOCL(Algorithm):
    """Members compete only with their neighbours, so local Pareto sets live beside global ones.

    Yue, Ye, Zhang, Liang and Lin, Computer Science 52(8), 2025. Those whom no neighbour dominates
    are local centres and survive first; clusters of survivors breed by differential evolution.
    Returns the population, dominated members included.

    The paper fixes only `alpha` and `min_cluster`; the other values come from its authors' earlier
    programs. `marking` and `deletion` depart from the print, which misses the paper's own tables;
    `MMOCL(marking="alpha", deletion="isolated")` is the printed form.

    Attributes:
        alpha: Members link into a cluster if they differ by less than this share of every range.
        min_cluster: Clusters of at least this size breed among themselves.
        neighbours: The size of a member's mating pool.
        niche: The niche radius, as a share of the geometric mean of the ranges.
        scale: The scale factor F.
        crossover_rate: The chance CR that a variable comes from the mutant.
        grouping: Where crowding is measured when centres abound: within each "front", or within
            each "cluster", which holds on to many equivalent sets better.
        marking: Members compete within a "ball" of radius `niche`, or as printed within the
            "alpha" box. Beyond the paper's three variables such a ball is soon empty and selects
            nothing, so there it also holds the nearest `neighbours`.
        deletion: Where centres abound, the "crowded" go, or as in the pseudocode the "isolated".
    """

    alpha: float = number(0.1)
    min_cluster: int = size(5, low=5)
    neighbours: int = size(20, low=5)
    niche: float = number(0.2)
    scale: float = number(0.5)
    crossover_rate: float = number(0.1, 0, 1)
    grouping: str = switch("front", "cluster")
    marking: str = switch("ball", "alpha")
    deletion: str = switch("crowded", "isolated")

    def min_pop_size(self, n_obj: int) -> int:
        return self.neighbours + 1

    def ask(self, key: Array, state: Population, context: Context) -> tuple[Batch, Population]:
        """Algorithm 2: DE/potential/1 (eq. 7) in small clusters, DE/local/1 (eq. 8) in others."""
        key_parents, key_cross = random.split(key)
        parents = state.x, *rows_of(state.x, self._parents(key_parents, state))
        children = self.vary(key_cross, parents, context)
        return Batch.of(jnp.clip(children, context.lower, context.upper)), state

    def tell(
        self, key: Array, state: Population, children: Population, context: Context
    ) -> Population:
        return unranked(self.survive(key, state.join(children), context))

    def vary(self, key: Array, parents: Parents, context: Context) -> Array:
        """The mutant of eqs. 7 and 8, crossed with the member."""
        x, base, a, b, c, d = parents
        mutant = base + self.scale * ((a - b) + (c - d))
        return binomial_crossover(key, x, mutant, rate=self.crossover_rate, always_one=False)

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """Algorithm 1, lines 3 to 9."""
        merged = merged.keep(~repeats(merged.x, merged.valid))
        niches = self._niches(merged)  # line 3
        central = local_centres(merged, niches)  # line 4
        share = beaten_share(merged, niches)  # eq. 4
        group, sign = self._groups(merged, central), 1 if self.deletion == "crowded" else -1
        score = lax.cond(
            count(central) > self.pop_size,
            lambda: jnp.where(central, -_crowding(merged, group) * sign, jnp.inf),  # line 8
            lambda: jnp.where(central, -1, share),  # line 6
        )
        return merged[order(merged.violation, score, size=self.pop_size)]

    def _niches(self, merged: Population) -> Niches:
        """Who competes with whom."""
        if self.marking == "alpha":
            return box_niches(merged, self.alpha)
        least = self.neighbours if merged.x.shape[1] > _FEW else 0
        return ball_niches(merged, self.niche, least)

    def _parents(self, key: Array, population: Population) -> Array:
        """Five neighbours of each member, the most isolated first."""
        x, f, n = population.x, population.f, len(population)
        cluster = components(
            box_niches(population, self.alpha).pairs, symmetric=True
        )  # eqs. 5 and 6
        members = group_sizes(cluster)
        large = members >= self.min_cluster

        mates = jnp.where(cluster == cluster[:, None], squared_distances(f), jnp.inf)
        distances = jnp.where(large[:, None], mates, squared_distances(x))
        last_resort = jnp.finfo(x.dtype).max  # in a cluster of five, a member is its own fifth
        pool = nearest(jnp.where(others(n), distances, last_resort), self.neighbours)
        pool_size = jnp.where(large, jnp.clip(members - 1, 5, self.neighbours), self.neighbours)
        parents = jnp.take_along_axis(pool, distinct(key, pool_size, (n, 5)), axis=1)

        everyone = (~population.valid).astype(jnp.int32)
        in_x, in_f = crowding_in_both(x, f, everyone, flat=0)
        return promote(parents, jnp.where(large[:, None], in_f[parents], in_x[parents]))

    def _groups(self, merged: Population, central: Array) -> Array:
        if self.grouping == "front":
            return rank(merged.f, merged.violation, mask=central)
        return components(box_niches(merged.keep(central), self.alpha).pairs, symmetric=True)


def _crowding(merged: Population, group: Array) -> Array:
    """The special crowding distance, in which a column without a range scores 0."""
    room = special_of(*crowding_in_both(merged.x, merged.f, group, flat=0), group)
    return jnp.where(group_sizes(group) <= 2, 1, room)
