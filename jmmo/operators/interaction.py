"""Testing whether two variables interact, by whether one reverses the other's effect."""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.ordering import indices
from jmmo.kernels.sampling import uniform_points
from jmmo.kernels.shapes import assert_rows, assert_shape
from jmmo.operators.population import Population


def interaction_probes(key: Array, x: Array, pair: Array, lower: Array, upper: Array) -> Array:
    """Three copies of the rows: with one variable of the pair redrawn, the other, and both."""
    assert_rows(x.T, lower, upper)
    fresh = uniform_points(key, len(x), lower, upper)
    i, j = indices(len(lower)) == pair[:, None]
    return jnp.concatenate([jnp.where(changed, fresh, x) for changed in (i, j, i | j)])


def interacts(bases: Population, probes: Population) -> Array:
    """Whether, around any base, one variable reverses the other's effect on an objective."""
    assert_shape(probes.f, 3 * len(bases), None)
    a, b, both = jnp.split(probes.f, 3)
    reverses = (jnp.sign(a - bases.f) * jnp.sign(both - b) < 0).any(axis=-1)
    return (reverses & bases.valid & probes.valid.reshape(3, -1).all(axis=0)).any()
