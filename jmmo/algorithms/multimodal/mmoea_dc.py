"""MMOEA/DC: dual clustering."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import Survivors, unranked
from jmmo.kernels import random
from jmmo.kernels.components import group_sizes, group_spans
from jmmo.kernels.ordering import argmin, count, indices, order
from jmmo.kernels.pairwise import by_column, others
from jmmo.kernels.ward import ward
from jmmo.operators.crowding import harmonic_distance
from jmmo.operators.niches import box_niches
from jmmo.operators.population import Population
from jmmo.ops import components, dominated_by, normalise, rank, squared_distances, tournament

_CLOSEST = 1e-5  # of the range; nearer pairs would swamp the running sums of nearness


@recipe
class MMOEADC(Genetic):
    """Clusters of designs keep local fronts, and clusters of objectives say where to thin.

    Lin, Lin, Zhu, Gong, Li and Coello Coello, IEEE Trans. Evol. Comput. 25(1), 2021, after the
    authors' program. Returns the population, dominated members included.

    One departure: of equally crowded members the first is deleted, and not a random one.

    Attributes:
        alpha: Members link into a cluster if they differ by less than this share of every range.
        min_cluster: Clusters of at least this size keep their own non-dominated members.
    """

    name = "MMOEA/DC"
    _breeds_twins = True

    alpha: float = number(0.1)
    min_cluster: int = size(6)

    def ask(self, key: Array, state: Population, context: Context) -> tuple[Batch, Population]:
        key_pool, key_breed = random.split(key)
        room = harmonic_distance(state.x, state.valid)
        pool = tournament(key_pool, self.pop_size, state.violation, -room)
        return Batch.of(self._breed_pool(key_breed, state.x, pool, context)), state

    def tell(
        self, key: Array, state: Population, children: Population, context: Context
    ) -> Population:
        return unranked(self.survive(key, state.join(children), context))

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """The candidates of the clusters of designs, thinned within clusters of objectives."""
        mask = self._candidates(merged)
        clusters = ward(normalise(merged.f, mask), mask, self.pop_size)
        mask = _thin(merged.x, mask, clusters, self.pop_size)
        return merged.keep(mask)[order(~mask, size=self.pop_size)]

    def _candidates(self, merged: Population) -> Array:
        """The first fronts of the large clusters, and as many whole global fronts as it takes."""
        f, violation = merged.f, merged.violation
        cluster = components(box_niches(merged, self.alpha).pairs, symmetric=True)
        unbeaten = count(dominated_by(f, violation) & (cluster == cluster[:, None])) == 0
        local = unbeaten & (group_sizes(cluster) >= self.min_cluster) & (violation == 0)
        tier = jnp.where(local, 0, rank(f, violation, enough=self.pop_size))
        return merged.valid & (group_spans(tier)[0] < self.pop_size)


def _thin(x: Array, mask: Array, clusters: Array, size: int) -> Array:
    """Delete the most crowded member of the largest clusters until `size` are left.

    Crowding is the sum of inverse distances, scaled by the ranges of the living. A deletion takes
    one term from each sum, unless it may have changed a range: then all are computed anew.
    """
    n = len(mask)
    Carry = tuple[Array, Array, Array, Array]

    def nearness(squared: Array) -> Array:
        return lax.rsqrt(jnp.where(squared > _CLOSEST**2, squared, _CLOSEST**2))

    def at_one_scale(mask: Array) -> Array:
        scaled = normalise(x, mask)
        columns, sides = by_column(scaled), jnp.vstack([x.T, -x.T])
        ends = argmin(sides, mask=jnp.broadcast_to(mask, sides.shape))
        at_an_end = (indices(n)[:, None] == ends).any(axis=-1)

        def delete(carry: Carry) -> Carry:
            mask, sizes, crowding, left = carry
            i = argmin(-sizes, -crowding, mask=mask)
            crowding -= nearness(((columns - columns[:, i, None]) ** 2).sum(axis=0))
            left = jnp.where(at_an_end[i], 0, left - 1)
            return mask & (indices(n) != i), sizes - (clusters == clusters[i]), crowding, left

        crowding = jnp.where(mask & others(n), nearness(squared_distances(scaled)), 0).sum(axis=-1)
        start = mask, group_sizes(jnp.where(mask, clusters, n)), crowding, count(mask) - size
        return lax.while_loop(lambda carry: carry[3] > 0, delete, start)[0]

    return lax.while_loop(lambda mask: count(mask) > size, at_one_scale, mask)
