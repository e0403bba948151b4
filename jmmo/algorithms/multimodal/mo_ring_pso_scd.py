"""MO_Ring_PSO_SCD: a particle swarm on a ring."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, recipe, size
from jmmo.algorithms.survival import by_both_spaces, first_front
from jmmo.algorithms.swarm import ParticleSwarm
from jmmo.kernels import random
from jmmo.kernels.ordering import indices, order
from jmmo.operators.population import Population
from jmmo.operators.repair import redraw
from jmmo.ops import survive


class State(NamedTuple):
    x: Array
    velocity: Array
    personal: Population  # an archive for each particle, best first: (particles, entries, ...)
    social: Population  # likewise, of what it and its two neighbours have found


@recipe
class MORingPSOSCD(ParticleSwarm):
    """Each particle follows the best of its own finds and of its two neighbours' on a ring.

    Yue, Qu and Liang, IEEE Trans. Evol. Comput. 22(5), 2018, as in the authors' program. Archives
    are ordered by front and special crowding distance, and keep their duplicates. Returns the at
    most `pop_size` most isolated non-dominated entries of all neighbourhood archives.

    One departure: those archives are refreshed after each evaluation rather than before the next
    move. The moves are the same, but the last generation reaches the result too.

    Attributes:
        c2: The pull towards the head of its neighbourhood archive.
        personal_size: The entries of a personal archive.
        neighbourhood_size: The entries of a neighbourhood archive.
    """

    name = "MO_Ring_PSO_SCD"
    keeps_local_sets = False

    personal_size: int = size(5)
    neighbourhood_size: int = size(15)

    def memory(self, n_var: int, n_obj: int) -> int:
        n, merged = self.pop_size, 3 * self.personal_size + self.neighbourhood_size
        final = (n * self.neighbourhood_size) ** 2 // 8
        return final + 16 * n * merged * (merged + n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        def archives(entries: int) -> Population:
            return jax.vmap(lambda own: own.resize(entries))(population[:, None])

        velocity = self._first_velocity(key, population.x, context)
        personal, social = archives(self.personal_size), archives(self.neighbourhood_size)
        return State(population.x, velocity, personal, _shared(personal, social))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        x, lots = state.x, random.uniform(key, (3, *state.x.shape))
        own, near = state.personal.x[:, 0] - x, state.social.x[:, 0] - x
        velocity = self._pushed(state.velocity, own, near, lots, context)
        x = redraw(x + velocity, lots[2], context.lower, context.upper)
        return Batch.of(x), state._replace(x=x, velocity=velocity)

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        personal = _best(self.personal_size, state.personal, children[:, None])
        return state._replace(personal=personal, social=_shared(personal, state.social))

    def select(self, key: Array, state: State, context: Context) -> Population:
        front = first_front(state.social.flatten())
        room = by_both_spaces(front, (~front.valid).astype(jnp.int32))
        return front[order(~front.valid, -room, size=self.pop_size)]


def _shared(personal: Population, social: Population) -> Population:
    """The neighbourhood archives, once each has seen three personal ones."""
    n = len(personal)
    left, right = personal[(indices(n) - 1) % n], personal[(indices(n) + 1) % n]
    return _best(social.x.shape[1], left, personal, right, social)


def _best(entries: int, *archives: Population) -> Population:
    """For each particle, the head of its joined archives."""
    merged = jax.vmap(Population.join)(*archives)
    return jax.vmap(lambda own: survive(own, entries, crowding=by_both_spaces).population)(merged)
