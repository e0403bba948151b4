"""Positions along Piton's front, and the designs that its converged points predict for them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.kernels import random
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population
from jmmo.ops import nearest, squared_distances

_MOST_DIRECTIONS = 8  # from the nearest converged point to others, to which one slope is fitted
_STANDOUT = 3  # times the conflict of any other variable, which makes a position variable
_MOST_NOISE, _NOISE_RANGE = 10, 1e-5  # on squared distances: from a random choice to the nearest
_INFEASIBLE_NOISE = 1e3  # times that, so that infeasible points are chosen last


class Labelled(NamedTuple):
    """Points, and the niche of each. A niche is one Pareto set."""

    points: Population
    niche: Array

    def join(self, other: "Labelled") -> "Labelled":
        return Labelled(self.points.join(other.points), jnp.append(self.niche, other.niche))


class Coordinates(NamedTuple):
    """How a position along the front is told: by a few variables, or else by the objectives."""

    variables: Array  # the position variables
    held: Array  # whether they tell it, and searches therefore leave them alone
    ideal: Array
    scale: Array  # the front's extent
    extremes: Array  # the positions where it is worst in each objective

    @classmethod
    def blank(cls, ideal: Array, scale: Array) -> "Coordinates":
        variables = jnp.zeros(max(len(scale) - 1, 1), jnp.int32)
        extremes = jnp.full((len(scale), len(variables)), 0.5, scale.dtype)
        return cls(variables, jnp.array(False), ideal, scale, extremes)

    def with_variables(self, probed: Population, origin: Population) -> "Coordinates":
        """With the variables whose probes most set the objectives against each other.

        They are held if they stand out from all others.
        """
        moved = jnp.where(probed.valid[..., None], (probed.f - origin.f) / self.scale, 0)
        moved = jnp.concatenate([moved, moved[1:] - moved[:1]])
        conflict = jnp.maximum(jnp.minimum(moved.max(axis=-1), -moved.min(axis=-1)), 0).sum(axis=0)
        n, n_var = len(self.variables), len(conflict)
        conflict = jnp.pad(conflict, (0, max(n + 1 - n_var, 0)))
        ranked = nearest(1 / (conflict[None] + 1e-20), n + 1)[0]
        held = conflict[ranked[n - 1]] > _STANDOUT * conflict[ranked[n]] + 1e-6
        return self._replace(variables=jnp.minimum(ranked[:n], n_var - 1), held=held & origin.valid)

    def positions(self, points: Population, context: Context) -> Array:
        """Roughly in the unit cube, with an axis for each position variable."""
        f = jnp.clip((points.f - self.ideal) / self.scale, -1e6, 1e6)
        on_simplex = f - f.mean(axis=-1, keepdims=True) + 1 / f.shape[-1]
        lower, upper = context.lower[self.variables], context.upper[self.variables]
        variables = divide(points.x[:, self.variables] - lower, upper - lower)
        return jnp.where(self.held, variables, on_simplex[:, : len(self.variables)])

    def objectives(self, position: Array) -> Array:
        """Those of a position, were the front flat."""
        return self.ideal + self.scale * jnp.append(position, 1 - position.sum())[: len(self.scale)]

    def free(self, context: Context) -> Array:
        """Which variables a search may move."""
        return ~(self.held & (indices(context.n_var) == self.variables[:, None]).any(axis=0))

    def put(self, x: Array, positions: Array, context: Context) -> Array:
        """The designs within the box, with any held variables at these positions."""
        for variable, position in zip(self.variables, positions.T, strict=True):
            there = context.lower + position[:, None] * (context.upper - context.lower)
            x = jnp.where(self.held & (indices(context.n_var) == variable), there, x)
        return jnp.clip(jnp.nan_to_num(x), context.lower, context.upper)


class Queries(NamedTuple):
    """From designs at some positions to other positions, with a row for each."""

    x: Array
    niche: Array
    start: Array
    end: Array


def predictions(
    key: Array,
    converged: Labelled,
    queries: Queries,
    slopes: Array,
    coordinates: Coordinates,
    context: Context,
) -> Array:
    """The designs at the queries' ends, along slopes among converged points. Half leave from one.

    Each draws a few such points of its niche, the nearer the likelier, so that one that is stuck
    in another valley spoils only some.
    """
    points, positions = converged.points, coordinates.positions(converged.points, context)
    reach, from_base, sloped = random.uniform(key, (3, len(queries.x), 1))
    own = points.valid & (converged.niche == queries.niche[:, None])
    noise = _MOST_NOISE * _NOISE_RANGE**reach
    noise *= random.uniform(~key, own.shape) + _INFEASIBLE_NOISE * (points.violation > 0)
    far = jnp.where(own, squared_distances(queries.end, positions) + noise, jnp.inf)
    n_others, n_own = min(positions.shape[1], _MOST_DIRECTIONS), count(own)[:, None]
    base, others = jnp.split(nearest(far, n_others + 1), [1], axis=1)
    others, base = jnp.where(indices(n_others) + 1 < n_own, others, base), base[:, 0]

    from_base = (from_base < 0.5) & (n_own > 0)
    wanted = queries.end - jnp.where(from_base, positions[base], queries.start)
    amounts = combination(positions[others] - positions[base, None], wanted) * (sloped < slopes)
    x = jnp.where(from_base, points.x[base], queries.x)
    for other, amount in zip(others.T, amounts.T, strict=True):
        x += amount[:, None] * (points.x[other] - points.x[base])
    return coordinates.put(x, queries.end, context)


def combination(directions: Array, wanted: Array) -> Array:
    """For each row, the amounts of its few directions whose sum is nearest to what is wanted."""
    k = directions.shape[1]
    rows = (directions[:, :, None] * jnp.hstack([directions, wanted[:, None]])[:, None]).sum(
        axis=-1
    )
    rows += jnp.eye(k, k + 1) * (1e-5 * rows + 1e-9)
    for j in range(k):  # by Gauss and Jordan
        lead = divide(rows[:, j : j + 1], rows[:, j : j + 1, j : j + 1])
        rows = jnp.where(indices(k)[:, None] == j, lead, rows - rows[:, :, j : j + 1] * lead)
    return rows[..., -1]
