import jax
import numpy as np
from hypothesis import given

from jmmo.kernels import clearing
from tests import twins

layers = jax.jit(clearing.layers)


@given(twins.generators)
def test_layers_match_greedy_passes_over_the_points(rng):
    close = twins.squared_distances(twins.points(rng, 30, 2)) < rng.choice([0, 0.1, 1])
    alive, size, depth = rng.random(30) < 0.8, int(rng.integers(35)), int(rng.choice([1, 3, 30]))
    expected = np.full(30, 30)
    for layer in range(depth):
        for i in np.flatnonzero(alive & (expected == 30)):
            if np.sum(expected < 30) < size and not close[i, expected == layer].any():
                expected[i] = layer
    np.testing.assert_array_equal(layers(close, alive, size, depth), expected)
