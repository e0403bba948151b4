"""A fixed-shape set of evaluated points."""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Population:
    """Points, their minimised objectives and their constraint violation, row by row.

    Infinite violation marks a row that is empty or whose evaluation failed. Such a row loses every
    comparison, but its `x` is still inside the box and its `f` is a finite stand-in. A point
    that has no objectives but is known to break a constraint has such a stand-in too. Its violation
    is finite and enormous, and grows with the true one.

    Attributes:
        x: Shape `(n, n_var)`.
        f: Shape `(n, n_obj)`.
        violation: Shape `(n,)`; 0 where feasible.
        aux: None, or a pytree of further outputs with a row for each point.
    """

    x: Array
    f: Array
    violation: Array
    aux: Any = None

    @property
    def valid(self) -> Array:
        """Which rows hold a successfully evaluated point."""
        return self.violation < jnp.inf

    @property
    def least_violating(self) -> Array:
        """Which valid rows violate least: the feasible ones, if there are any."""
        return self.valid & (self.violation == lax.optimization_barrier(self.violation.min()))

    def __len__(self) -> int:
        return len(self.violation)

    def __iter__(self) -> Iterator["Population"]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, rows: Any) -> "Population":
        return jax.tree.map(lambda a: a[rows], self)

    def keep(self, rows: Array) -> "Population":
        """Empty every row outside the mask."""
        return dataclasses.replace(self, violation=jnp.where(rows, self.violation, jnp.inf))

    def join(self, *others: "Population") -> "Population":
        """These rows, followed by those of the others."""
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, *others)

    def replace(self, rows: Array, new: "Population") -> "Population":
        """Take the masked rows from `new`, which may also be a single point."""

        def pick(old: Array, value: Array) -> Array:
            flags = jnp.expand_dims(rows, range(-(old.ndim - self.violation.ndim), 0))
            return jnp.where(flags, value, old)

        return jax.tree.map(pick, self, new)

    def set_aside(self, lower: Array, upper: Array) -> "Population":
        """Deprecated: it gives the same population."""
        warnings.warn("set_aside does nothing; leave it out", DeprecationWarning, stacklevel=2)
        return self

    def resize(self, n: int) -> "Population":
        """The first `n` rows, followed by empty ones if there are fewer."""
        rows = jnp.arange(n)
        return self[rows % len(self)].keep(rows < len(self))

    def flatten(self) -> "Population":
        """The rows of a stack of populations, one population after the other."""
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), self)


class Ranked(NamedTuple):
    """Survivors, best first, with the rank and crowding that they had before the cut."""

    population: Population
    rank: Array
    crowding: Array


def unevaluated_from(violation: Array) -> float:
    """The violation from which on a row has no objectives. It leaves room for sums of them."""
    return 2.0 ** (jnp.finfo(violation.dtype).maxexp - 28)


def evaluated(population: Population) -> Array:
    """Which rows have objectives of their own."""
    return population.violation < unevaluated_from(population.violation)
