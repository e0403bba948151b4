"""HREA: hierarchy ranking."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, number, recipe
from jmmo.algorithms.genetic import Genetic
from jmmo.kernels import random
from jmmo.kernels.components import group_sizes
from jmmo.kernels.ordering import count, indices, order
from jmmo.kernels.pairwise import fold_columns, others
from jmmo.operators.crowding import harmonic_distance
from jmmo.operators.mating import tournament_within
from jmmo.operators.niches import ball_niches
from jmmo.operators.population import Population
from jmmo.ops import (
    dominated_by,
    dominates,
    nearest,
    nondominated,
    rank,
    squared_distances,
    truncate,
)


class Scored(NamedTuple):
    """Members, the valid ones first. A larger score wins a mating tournament."""

    members: Population
    score: Array


class State(NamedTuple):
    explorers: Scored
    archive: Scored


@recipe
class HREA(Genetic):
    """A population that converges locally feeds an archive of the global and good local fronts.

    Li, Yao, Zhang, Wang and Wang, IEEE Trans. Evol. Comput. 27(1), 2023. Returns the archive: at
    most `pop_size` points, those of the local fronts included.

    Where paper and program differ, this is the authors' program: the tolerance falls from 1 to
    `epsilon` over the first half of the run, crowding is the distance to the two nearest members,
    and the large fronts are thinned together. Its tolerance test scales objectives by 1 - ε, which
    would make a negative one worse. Here each improves by ε times its magnitude: the same for
    positive objectives, and a relative gap for negative or maximised ones too. Adding a constant
    to an objective therefore changes which local fronts are kept.

    At the default, the archive also tolerates fronts that the reference sets of MMF9 to MMF11 and
    MMF13 lack, and misses the 2023 comparative study's figures there. Smaller values reach them.

    Attributes:
        epsilon: How far a local front may trail the global one, relative to its own objectives.
        archive_rate: The chance that a generation of the second half breeds from the archive.
        niche: The niche radius, as a share of the geometric mean of the ranges.
    """

    _breeds_twins = True

    epsilon: float = number(0.3, 0, 1)
    archive_rate: float = number(0.5, 0, 1)
    niche: float = number(0.2)

    def init(self, key: Array, population: Population, context: Context) -> State:
        return State(self._explorers(population), self._archive(population, jnp.zeros(())))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_source, key_pool, key_breed = random.split(key, 3)
        late = (context.progress >= 0.5) & random.bernoulli(key_source, self.archive_rate)
        members, score = jax.tree.map(lambda p, a: jnp.where(late, a, p), *state)
        keys = members.violation, -score
        pool = tournament_within(key_pool, self.pop_size, 0, count(members.valid), *keys)
        return Batch.of(self._breed_pool(key_breed, members.x, pool, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        return State(
            self._explorers(state.explorers.members.join(children)),
            self._archive(state.archive.members.join(children), context.progress),
        )

    def select(self, key: Array, state: State, context: Context) -> Population:
        return state.archive.members

    def _explorers(self, merged: Population) -> Scored:
        """Keep those whom the least share of their neighbours beats, then the most isolated."""
        f, n = merged.f, len(merged)
        earlier = indices(n) < indices(n)[:, None]
        copied = fold_columns(lambda t, p, q: t & (p == q), earlier, f, f)
        copied &= merged.violation == merged.violation[:, None]
        niches = ball_niches(merged, self.niche).pairs
        beaten = count(niches & (dominated_by(f, merged.violation) | copied))
        share = beaten.astype(f.dtype) / count(niches)

        squared = jnp.where(merged.valid & others(n), squared_distances(merged.x), jnp.inf)
        room = jnp.sqrt(jnp.take_along_axis(squared, nearest(squared, 2), axis=1)).sum(axis=-1)
        kept = merged[order(merged.violation, share, -room, size=self.pop_size)]
        return Scored(kept, harmonic_distance(kept.x, kept.valid))

    def _archive(self, merged: Population, progress: Array) -> Scored:
        """Keep the tolerated fronts. If they overflow, spare the small ones and thin the rest."""
        falling = 2 * (1 - self.epsilon) / (2 * progress + 1) + 2 * self.epsilon - 1
        tolerance = jnp.where(progress < 0.5, falling, self.epsilon)
        picked = merged.keep(_hierarchy(merged, ball_niches(merged, self.niche).pairs, tolerance))

        n, ranks = self.pop_size, rank(picked.f, picked.violation)
        fronts = jnp.where(picked.valid, ranks, 0).max() + 1
        shortfall = (n + fronts - 1) // fronts - group_sizes(ranks)
        spared = picked.valid & (shortfall > 0) & (count(picked.valid) > n)
        distances = jnp.sqrt(squared_distances(merged.x))
        stays = spared | truncate(distances, n - count(spared), picked.valid & ~spared, k=2)

        rows = order(~stays, size=n)
        kept, boost = merged.keep(stays)[rows], jnp.where(spared, 1 + shortfall, 1)[rows]
        return Scored(kept, boost * harmonic_distance(kept.x, kept.valid))


def _hierarchy(merged: Population, niches: Array, tolerance: Array) -> Array:
    """The first front, and each next front outside the niches so far, until one trails too far."""
    f, violation = merged.f, merged.violation
    best, beaten = nondominated(f, violation), dominated_by(f, violation)
    flattered = f - tolerance * jnp.abs(f)
    trails = count(best & dominates(f, flattered[:, None], violation, violation[:, None])) > 0

    def descend(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        picked, rest = carry
        rest &= ~(niches & picked).any(axis=-1)
        front = rest & ~(beaten & rest).any(axis=-1)
        return picked | (front & ~trails), rest & ~front & ~(front & trails).any()

    return lax.while_loop(lambda carry: carry[1].any(), descend, (best, merged.valid & ~best))[0]
