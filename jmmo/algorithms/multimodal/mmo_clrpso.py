"""MMO-CLRPSO: clustered particle swarms on a ring."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, Phase, recipe, size
from jmmo.algorithms.survival import by_both_spaces
from jmmo.algorithms.swarm import ParticleSwarm
from jmmo.kernels import random
from jmmo.kernels.forms import each
from jmmo.kernels.ordering import argmin, indices
from jmmo.kernels.pairwise import repeats
from jmmo.operators.population import Population
from jmmo.operators.repair import redraw
from jmmo.ops import best_rows, dominates, nondominated

# The authors' capacities: of a particle's archive, and for each particle those of the other two.
_PERSONAL, _SWARM, _NEIGHBOURHOOD = 5, 10, 30


class State(NamedTuple):
    """Every array starts with an axis of swarms. Archives hold their best entry first."""

    particles: Population  # (swarms, particles, ...)
    velocity: Array
    personal: Population  # (swarms, particles, entries, ...)
    leader: Population
    leader_velocity: Array
    archive: Population  # with two spare rows, for the leader and its trial
    neighbourhood: Population


@recipe
class MMOCLRPSO(ParticleSwarm):
    """Small swarms of near particles each follow a leader, and the leaders meet on a ring.

    Zhang, Li, Zhang, Liang and Yen, Swarm Evol. Comput. 50, 2019, as in the authors' program. The
    MMODE_ICD paper calls it MMO-Clustering PSO. `pop_size` is rounded down to whole swarms.

    **It returns more points than its population**: the non-dominated entries of all swarms'
    archives, up to ten times `pop_size`. Its published figures depend on that, and it flatters
    IGDX and IGD beside an algorithm that returns `pop_size` points.

    The program's slips are kept. A swarm's second member is the next in the first variable, not the
    nearest. Only the first and last swarm put their own archive into their neighbourhood's, and
    only the others remember theirs. A leader's trial moves by its velocity before the pull.

    Departures: a swarm's archive takes in the particles' finds once a generation, not after each
    move; ties in crowding go by position; and a run may end within a generation.

    Attributes:
        swarm_size: The particles of a swarm. They move in turn, so a batch has one of each swarm.
    """

    name = "MMO-CLRPSO"
    keeps_local_sets = False

    swarm_size: int = size(10, 2)

    def min_pop_size(self, n_obj: int) -> int:
        return 2 * self.swarm_size

    def population_size(self, n_obj: int) -> int:
        return self.pop_size // self.swarm_size * self.swarm_size

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = (_NEIGHBOURHOOD + 2 * _SWARM) * self.pop_size
        final = (_SWARM * self.pop_size) ** 2 // 8
        return final + rows * (rows * self.swarm_size // self.pop_size + 16 * (n_var + n_obj))

    def init(self, key: Array, population: Population, context: Context) -> State:
        s = self.swarm_size
        particles = population[_swarms(population.x, s)]
        velocity = self._first_velocity(key, particles.x, context)
        rows, front = jax.vmap(_ranking)(particles)
        best = jax.vmap(lambda swarm, rows, front: swarm.keep(front)[rows])(particles, rows, front)
        return State(
            particles,
            velocity,
            personal=jax.vmap(jax.vmap(lambda own: own.resize(_PERSONAL)))(particles[:, :, None]),
            leader=best[:, 0],
            leader_velocity=velocity[indices(len(rows)), rows[:, 0]],
            archive=jax.vmap(lambda own: own.resize(_SWARM * s + 2))(best),
            neighbourhood=jax.vmap(lambda own: own.resize(_NEIGHBOURHOOD * s))(best),
        )

    def phases(self) -> tuple[Phase, ...]:
        return Phase(self._ask_move, self._tell_move), Phase(self._ask_trial, self._tell_trial)

    def phase(self, state: State, context: Context) -> Array:
        return self._turn(context) // self.swarm_size

    def select(self, key: Array, state: State, context: Context) -> Population:
        return self._archives(state).flatten()

    def _turn(self, context: Context) -> Array:
        """Which particle of each swarm moves. After the last, the leaders do."""
        return (context.generation - 1) % (self.swarm_size + 1)

    def _ask_move(
        self, key: Array, state: State, context: Context
    ) -> tuple[Batch, tuple[State, Array]]:
        i = self._turn(context)
        x, lots = state.particles.x[:, i], random.uniform(key, (3, *state.leader.x.shape))
        own, social = state.personal.x[:, i, 0] - x, state.leader.x - x
        velocity = self._pushed(state.velocity[:, i], own, social, lots, context)
        x = redraw(x + velocity, lots[2], context.lower, context.upper)
        return Batch.of(x), (state, velocity)

    def _tell_move(
        self, key: Array, asked: tuple[State, Array], moved: Population, context: Context
    ) -> State:
        (state, velocity), i = asked, self._turn(context)
        personal = jax.vmap(partial(_best, _PERSONAL))(state.personal[:, i], moved[:, None])
        outdone = _dominates(personal, state.leader[:, None]).any(axis=-1)
        heir = jax.vmap(partial(_best, 1))(personal, state.leader[:, None])[:, 0]
        leader = state.leader.replace(outdone, heir)
        takes_over = ~_dominates(leader, moved)
        state = state._replace(
            leader=leader.replace(takes_over, moved),
            leader_velocity=jnp.where(takes_over[:, None], velocity, state.leader_velocity),
        )
        put = partial(lax.dynamic_update_index_in_dim, index=i, axis=1)
        moved, velocity, personal = jax.tree.map(put, state[:3], (moved, velocity, personal))
        return state._replace(particles=moved, velocity=velocity, personal=personal)

    def _ask_trial(
        self, key: Array, state: State, context: Context
    ) -> tuple[Batch, tuple[State, Array]]:
        archive = self._archives(state)
        state = state._replace(archive=archive, neighbourhood=_ring(archive, state.neighbourhood))
        x, lots = state.leader.x, random.uniform(key, (3, *state.leader.x.shape))
        own, social = archive.x[:, 0] - x, state.neighbourhood.x[:, 0] - x
        velocity = self._pushed(state.leader_velocity, own, social, lots, context)
        x = redraw(x + state.leader_velocity, lots[2], context.lower, context.upper)
        return Batch.of(x), (state, velocity)

    def _tell_trial(
        self, key: Array, asked: tuple[State, Array], trial: Population, context: Context
    ) -> State:
        state, velocity = asked
        known = jax.vmap(Population.join)(state.leader[:, None], state.archive)
        good = ~_dominates(known, trial[:, None]).any(axis=-1)
        rows = state.archive.x.shape[1] + 2
        grown = each(partial(_best, rows), trial[:, None], known)
        spare = jax.vmap(lambda own: own.resize(rows))(state.archive)
        return state._replace(
            leader=state.leader.replace(good, grown[:, 0]),
            leader_velocity=jnp.where(good[:, None], velocity, state.leader_velocity),
            archive=spare.replace(good[:, None], grown),
        )

    def _archives(self, state: State) -> Population:
        """Each swarm's, once it has seen its particles and their own archives."""
        merge = partial(_best, _SWARM * self.swarm_size, distinct=True)
        return each(
            merge, state.archive, state.particles, jax.vmap(Population.flatten)(state.personal)
        )


def _swarms(x: Array, size: int) -> Array:
    """The rows of each: the first two free ones by the first variable, then the nearest to all."""

    def join(carry: tuple[Array, Array], place: Array) -> tuple[tuple[Array, Array], Array]:
        free, total = carry
        row = argmin(jnp.where(place < 2, x[:, 0], total), mask=free)
        total = jnp.where(place > 0, total, 0) + jnp.linalg.norm(x - x[row], axis=-1)
        return (free & (indices(len(x)) != row), total), row

    start = jnp.ones(len(x), bool), jnp.zeros(len(x), x.dtype)
    return lax.scan(join, start, indices(len(x)) % size)[1].reshape(-1, size)


def _ring(archive: Population, neighbourhood: Population) -> Population:
    """The neighbourhoods' archives, once each has seen those of the swarms on either side."""
    swarm, (n, rows) = indices(len(archive)), neighbourhood.violation.shape
    at_an_end = (swarm == 0) | (swarm == n - 1)
    own = jax.vmap(lambda own: own.resize(rows))(archive)
    sides = archive[(swarm - 1) % n], archive[(swarm + 1) % n]
    kept = neighbourhood.replace(at_an_end[:, None], own)
    return each(partial(_best, rows, distinct=True), kept, *sides)


def _ranking(points: Population, size: int | None = None) -> tuple[Array, Array]:
    """The rows, the first front's ahead by their special crowding distance; and that front."""
    front = nondominated(points.f, points.violation)
    room = by_both_spaces(points, (~front).astype(jnp.int32))
    return best_rows(size or len(points), ~front, -room), front


def _best(size: int, *parts: Population, distinct: bool = False) -> Population:
    """The head of the first front of the joined parts."""
    merged = Population.join(*parts)
    merged = merged.keep(~repeats(merged.x, merged.valid)) if distinct else merged
    rows, front = _ranking(merged, size)
    return merged.keep(front)[rows]


def _dominates(a: Population, b: Population) -> Array:
    return a.valid & dominates(a.f, b.f, a.violation, b.violation)
