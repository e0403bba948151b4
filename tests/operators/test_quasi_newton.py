import jax.numpy as jnp
import numpy as np
from hypothesis import given

from jmmo.operators.quasi_newton import Memory
from tests import twins


def direction(steps, changes, gradient, diagonal, depth):
    memory = Memory.blank(depth, jnp.asarray(gradient))
    for pair in zip(steps, changes, strict=True):
        memory = memory.after(*pair)
    return memory.direction(gradient, diagonal)


def slow_direction(steps, changes, gradient, diagonal):
    """By the BFGS update of the whole inverse Hessian."""
    inverse = np.diag(diagonal)
    for s, y in zip(steps, changes, strict=True):
        turn = np.eye(len(s)) - np.outer(s, y) / (s @ y)
        inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    return -inverse @ gradient


@given(twins.generators)
def test_direction_equals_bfgs_over_the_last_pairs(form, rng):
    steps, root = rng.normal(size=(4, 9)), rng.normal(size=(9, 9))
    changes, depth = steps @ (root @ root.T + np.eye(9)), int(rng.choice([3, 6]))
    rest = rng.normal(size=9), rng.uniform(0.1, 1, 9)
    found = form(direction, *map(np.float32, (steps, changes, *rest)), depth=depth)
    np.testing.assert_allclose(
        found, slow_direction(steps[-depth:], changes[-depth:], *rest), atol=1e-4
    )
