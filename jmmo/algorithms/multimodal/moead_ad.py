"""MOEA/D-AD: decomposition with addition and deletion."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import first_front
from jmmo.algorithms.weighted import Weighted
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, count, indices, sortable
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point, nearest_ray, no_worse
from jmmo.ops import tchebycheff, weight_vectors


class State(NamedTuple):
    groups: Population  # (weight vectors, slots, ...)
    ideal: Array


@recipe
class MOEADAD(Genetic, Weighted):
    """A child competes only with members that share its weight vector and lie near it.

    Tanabe and Ishibuchi, PPSN 2018. Near means within the nearest tenth of the population, which
    grows and shrinks; `pop_size` sets the number of weight vectors. Returns at most that many
    non-dominated members, picked one by one to lie far apart in decision space.

    A reconstruction from descriptions in later papers. Guessed: distances are scaled by the box,
    and a child's weight vector is the nearest once objectives are scaled from the ideal point to
    the population's worst. It is sequential, as published: each step evaluates one child.

    Attributes:
        capacity: The most members of one weight vector, which the original does not bound. When
            they are that many, the worst of them and a new child goes.
    """

    name = "MOEA/D-AD"
    keeps_local_sets = False

    capacity: int = size(24)

    def memory(self, n_var: int, n_obj: int) -> int:
        slots = self.pop_size * self.capacity
        return slots**2 // 8 + 8 * slots * (n_var + n_obj) + 32 * slots

    def init(self, key: Array, population: Population, context: Context) -> State:
        groups = jax.vmap(lambda own: own.resize(self.capacity))(population[:, None])
        return State(groups, ideal_point(population))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_breed = random.split(key)
        everyone = state.groups.flatten()
        lots = jnp.where(everyone.valid, 0, 1) + random.uniform(key_parents, (len(everyone),))
        a = argmin(lots)
        b = argmin(lots, mask=indices(len(lots)) != a)
        p, q = everyone.x[a, None], everyone.x[b, None]
        return Batch.of(self.vary(key_breed, (p, q), context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        everyone, ideal = state.groups.flatten(), ideal_point(children, state.ideal)
        weights = jnp.asarray(weight_vectors(self.pop_size, context.n_obj), ideal.dtype)
        span = jnp.where(everyone.valid, (everyone.f - ideal).T, 0).max(axis=-1)
        home = nearest_ray(divide(children.f - ideal, span), weights)[0][0]
        group = state.groups[home]

        squared = _scaled_distances(everyone.x, children.x[0], context)
        squared = jnp.where(everyone.valid, squared, jnp.inf).reshape(-1, self.capacity)
        rivals = _among_nearest(squared, home, jnp.maximum(count(everyone.valid) // 10, 1))
        beaten = rivals & no_worse(children, group, weights[home], ideal)
        enters = children.valid & (beaten.any() | ~rivals.any())

        merged = group.keep(~beaten).join(children)
        worst = argmin(-merged.violation, -tchebycheff(merged.f, weights[home], ideal))
        group = merged[:-1].replace(enters & (indices(self.capacity) == worst), children)
        return State(jax.tree.map(lambda a, b: a.at[home].set(b), state.groups, group), ideal)

    def select(self, key: Array, state: State, context: Context) -> Population:
        front = first_front(state.groups.flatten())

        def pick(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            room, last = carry
            room = jnp.minimum(room, _scaled_distances(front.x, front.x[last], context))
            return (room, argmin(-room, mask=front.valid)), last

        lots = random.bits(key, (len(front),))
        start = jnp.full_like(front.violation, jnp.inf), argmin(lots, mask=front.valid)
        return front[lax.scan(pick, start, length=len(state.groups))[1]]


def _among_nearest(distances: Array, row: Array, k: Array) -> Array:
    """Which finite entries of one row are among the `k` least of the matrix. They are few."""
    keys, infinite = sortable(distances), sortable(jnp.array(jnp.inf, distances.dtype))

    def beyond(reach: Array) -> Array:
        return jnp.where(keys[row] > reach, keys[row], infinite).min()

    def near(reach: Array) -> Array:
        return (reach < infinite) & (count(keys.ravel() < reach) < k)

    return keys[row] < lax.while_loop(near, beyond, keys[row].min())


def _scaled_distances(x: Array, point: Array, context: Context) -> Array:
    """Squared distances to a point, the box being a unit cube."""
    return (((x - point) * divide(jnp.ones_like(point), context.upper - context.lower)) ** 2).sum(
        -1
    )
