"""`check_algorithm` passes a sound algorithm, and names each fault."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jmmo.algorithms import Algorithm, Batch, Population, recipe
from jmmo.testing import check_algorithm


@recipe
class Sound(Algorithm):
    def noise(self, key, x):
        return jax.random.normal(key, x.shape)

    def inside(self, x, context):
        return jnp.clip(x, context.lower, context.upper)

    def ask(self, key, state, context):
        return Batch.of(self.inside(state.x + 0.3 * self.noise(key, state.x), context)), state

    def tell(self, key, state, children, context):
        return state.replace(children.valid & (children.f[:, 0] < state.f[:, 0]), children)


def changed(**methods):
    return recipe(type("Mine", (Sound,), methods))(pop_size=8)


class Carrying(NamedTuple):
    population: Population
    extra: jax.Array


def carrying(first, later, noise=lambda key, state: key):
    def ask(self, key, state, context):
        return Sound.ask(self, noise(key, state), state.population, context)[0], state

    def tell(self, key, state, children, context):
        return Carrying(Sound.tell(self, key, state.population, children, context), later(state))

    return {
        "init": lambda _, key, first_points, c: Carrying(first_points, first(key)),
        "ask": ask,
        "tell": tell,
    }


FIXED = jax.random.key(1)
FAULTS = {
    "narrow rows": (
        {"ask": lambda _, k, s, c: (Batch.of(s.x[:, :2]), s)},
        r"Mine.ask must return points of shape \(8, 3\).* shape \(8, 2\)",
    ),
    "no state": ({"ask": lambda _, k, s, c: Batch.of(s.x)}, r"return Batch.of\(x\), state"),
    "no batch": ({"ask": lambda _, k, s, c: (s.x, s)}, r"return Batch.of\(x\), state"),
    "a short mask": ({"ask": lambda _, k, s, c: (Batch(s.x, s.valid[:3]), s)}, "Batch.counts"),
    "a wide sample": ({"sample": lambda _, k, c: jnp.ones((8, 4))}, r"Mine.sample .*\(8, 4\)"),
    "no clip": ({"inside": lambda _, x, c: x}, "Mine.ask gives a point outside the box.* jnp.clip"),
    "the unit cube": ({"inside": lambda _, x, c: x.clip(0, 1)}, "outside the box: variable 2"),
    "other values": (
        {"tell": lambda _, k, s, new, c: Population(new.x, new.f[::-1], new.violation)},
        "Mine.tell .* paired with other designs' values",
    ),
    "moved points": (
        {"tell": lambda _, k, s, new, c: Population(new.x * 0.999, new.f, new.violation)},
        "never evaluated",
    ),
    "no violation": (
        {"tell": lambda _, k, s, new, c: Population(new.x, new.f, 0 * new.f[:, 0])},
        "evaluations fail as valid, though it failed",
    ),
    "0 / 0": (
        {
            "ask": lambda self, k, s, c: (
                Batch.of(self.inside(s.x + self.noise(k, s.x) * jnp.ptp(s.f) / jnp.ptp(s.f), c)),
                s,
            )
        },
        "Mine.ask gives NaN where all objectives are equal",
    ),
    "np.random": (
        {"noise": lambda _, k, x: np.random.default_rng().normal(size=x.shape)},
        "random numbers outside JAX",
    ),
    "a seeded generator": (
        {"noise": lambda _, k, x: np.random.default_rng(0).normal(size=x.shape)},
        "frozen randomness: ask gives the same points",
    ),
    "a new key": (
        {
            "noise": lambda _, k, x: (
                jax.random.normal(k, x.shape) * jax.random.normal(jax.random.key(0))
            )
        },
        "frozen randomness: it uses a fixed key",
    ),
    "a global key": (
        {"noise": lambda _, k, x: jax.random.normal(k, x.shape) * jax.random.normal(FIXED)},
        "frozen randomness: it uses a fixed key",
    ),
    "a stored key": (
        carrying(lambda key: key, lambda s: s.extra, lambda key, s: s.extra),
        "frozen randomness: ask gives the same points",
    ),
    "growth": (
        {"tell": lambda _, k, s, new, c: s.join(new)},
        r"Mine.tell changes state.x from .*\(8, 3\) to .*\(16, 3\)",
    ),
    "another dtype": (
        carrying(lambda key: jnp.int32(1), lambda s: s.extra / 2),
        "state.extra from int32 .* to float32",
    ),
    "another structure": ({"tell": lambda _, k, s, new, c: (s, new)}, "structure that init gives"),
    "an if": ({"inside": lambda _, x, c: x if x.max() < 1 else x / 2}, "cannot be traced"),
    "no answer": ({"select": lambda _, k, s, c: s.x}, "Mine.select must return a Population"),
    "a vector of metrics": ({"metrics": lambda _, s, c: {"f": s.f}}, "one number for 'f'"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault):
    methods, message = FAULTS[fault]
    with pytest.raises(AssertionError, match=message):
        check_algorithm(changed(**methods))


@pytest.mark.quick
def test_a_sound_algorithm_passes():
    check_algorithm(Sound(pop_size=8))


def test_so_does_one_that_splits_a_key_of_its_own():
    own = carrying(lambda key: key, lambda s: jax.random.split(s.extra)[0], lambda key, s: s.extra)
    check_algorithm(changed(**own), n_var=1, n_obj=1)


def test_or_that_starts_with_a_python_number():
    check_algorithm(changed(**carrying(lambda key: 0, lambda s: s.extra + 0.5)))


def test_or_that_says_it_draws_nothing():
    check_algorithm(changed(noise=lambda _, k, x: 1.0), deterministic=True)
