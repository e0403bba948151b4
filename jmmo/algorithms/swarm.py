"""The settings and the move that the multimodal particle swarms share."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Algorithm, Context, number, recipe
from jmmo.kernels import random


@recipe
class ParticleSwarm(Algorithm):
    """An algorithm whose particles fly towards two targets, at most half the box at a time.

    Attributes:
        inertia: The share of its velocity that a particle keeps.
        c1: The pull towards the head of its personal archive.
        c2: The pull towards its leader, which others have found.
    """

    inertia: float = number(0.7298)
    c1: float = number(2.05)
    c2: float = number(2.05)

    def _first_velocity(self, key: Array, x: Array, context: Context) -> Array:
        return (random.uniform(key, x.shape) - 0.5) * (context.upper - context.lower)

    def _pushed(
        self, velocity: Array, own: Array, social: Array, lots: Array, context: Context
    ) -> Array:
        """The next velocity, given the ways to both targets and uniform numbers for each."""
        velocity = self.inertia * velocity + self.c1 * lots[0] * own + self.c2 * lots[1] * social
        limit = (context.upper - context.lower) / 2
        return jnp.clip(velocity, -limit, limit)
