import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given

from jmmo.engine.xla import devices
from jmmo.kernels import forms, neighbours, ordering, pairwise
from tests import twins


def halvings(values):
    def step(carry):
        return carry[0] // 2, carry[1] + (carry[0] > 0)

    def one_run(value):
        done = forms.shared_while(lambda carry: carry[0] > 0, step, (value, jnp.int32(0)))[1]
        return forms.either(done > 2, lambda: done, lambda: -done)

    return jax.vmap(one_run)(values), forms.each(one_run, values)


def test_each_run_settles_and_branches_as_it_would_alone(form):
    np.testing.assert_array_equal(form(halvings, np.int32([0, 3, 100, 4])), [[0, -2, 7, 3]] * 2)


def readers_of_bits(x):
    return (
        neighbours.nearest(x, 3),
        pairwise.least(x),
        ordering.greatest(x),
        ordering.argmin(x),
        ordering.rough_order(x[0]),
        pairwise.repeats(x, jnp.ones(len(x), bool)),
    )


@given(twins.generators)
def test_kernels_that_read_bits_work_in_float64_where_a_tpu_has_none(form, rng):
    picks = rng.integers(6, size=8)
    x = 1 + np.abs(twins.points(rng, 6, 40))[picks].astype(float) * 2.0**-30  # equal in float32
    by_value = np.argsort(x, kind="stable")
    copies = [picks[i] in picks[:i] for i in range(8)]
    expected = by_value[:, :3], x.min(axis=1), x.max(axis=1), by_value[:, 0], by_value[0], copies
    with devices.precision(True):
        for ours, theirs in zip(form(readers_of_bits, x), expected, strict=True):
            np.testing.assert_array_equal(ours, theirs)
