"""Gaps along each column within a set that changes, from one ordering of all its candidates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import IN_RANGE, indices, positions
from jmmo.kernels.pairwise import by_column, divide


class Lines(NamedTuple):
    """The points lined up by each objective, and then by each negated one; all end to end."""

    places: Array  # (2 n_obj, n): where each point stands, or far away if it is absent
    values: Array  # at each place

    @classmethod
    def of(cls, f: Array) -> "Lines":
        n, columns = len(f), by_column(f)
        rising = cpu_barrier(jax.vmap(positions)(columns))
        places = jnp.concatenate([rising, n - 1 - rising]) + n * indices(2 * len(columns))[:, None]
        values = jnp.concatenate([columns, -columns]).ravel()
        return cls(places, values.at[places.ravel()].set(values, unique_indices=True, **IN_RANGE))

    def among(self, members: Array) -> "Lines":
        return self._replace(places=cpu_barrier(jnp.where(members, self.places, 2**30)))

    def widths(self, places: Array) -> Array:
        """By objective, next - previous for the points at these places; an end counts double."""
        after = self._after(places)
        ends, values = jnp.split(after == places, 2), jnp.split(self._value(after), 2)
        return jnp.where(ends[0] | ends[1], 2, 1) * (values[0] + values[1])

    def ranges_and_total(self) -> tuple[Array, Array]:
        """Each objective's range, and the sum of all widths relative to it, which telescopes."""
        first = self.places.min(axis=-1, keepdims=True)
        least, second = (self._value(at).reshape(2, -1) for at in (first, self._after(first)))
        ranges = -least.sum(axis=0)
        return ranges, divide(2 * ranges + (second - least).sum(axis=0), ranges).sum()

    def _after(self, places: Array) -> Array:
        """The next occupied place in each line; at its end, the same one."""
        steps = (self.places[:, None] - (places + 1)[..., None]).astype(jnp.uint32).min(axis=-1)
        return jnp.where(steps < self.places.shape[1], places + 1 + steps.astype(jnp.int32), places)

    def _value(self, places: Array) -> Array:
        return self.values.at[places].get(**IN_RANGE)
