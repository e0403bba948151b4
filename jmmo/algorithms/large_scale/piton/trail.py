"""Piton's trail: the anchors where climbs ended, and what they say of the set between them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.kernels import random
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import divide, squared_distances
from jmmo.operators.population import Population

_SPOKES = 8  # the most anchors, besides the nearest, to which one slope is fitted
_STANDOUT = 3  # times the conflict of any other variable, which makes a pivot


class Marked(NamedTuple):
    """Points, and the camp of each. A camp is one Pareto set."""

    points: Population
    camp: Array

    def join(self, other: "Marked") -> "Marked":
        return Marked(self.points.join(other.points), jnp.append(self.camp, other.camp))


class Bearings(NamedTuple):
    """How a place along the front is told: by the pivots if they are held, or by the objectives."""

    pivots: Array
    held: Array
    ideal: Array
    scale: Array  # the front's extent
    rims: Array  # the places where it is worst in each objective

    def surveyed(self, probed: Population, origin: Population) -> "Bearings":
        """With the variables whose probes most set the objectives against each other.

        They are held if they stand out from all others.
        """
        moved = jnp.where(probed.valid[..., None], (probed.f - origin.f) / self.scale, 0)
        moved = jnp.concatenate([moved, moved[1:] - moved[:1]])
        conflict = jnp.maximum(jnp.minimum(moved.max(axis=-1), -moved.min(axis=-1)), 0).sum(axis=0)
        n, n_var = len(self.pivots), len(conflict)
        conflict = jnp.pad(conflict, (0, max(n + 1 - n_var, 0)))
        ranked = nearest(1 / (conflict[None] + 1e-20), n + 1)[0]
        held = conflict[ranked[n - 1]] > _STANDOUT * conflict[ranked[n]] + 1e-6
        return self._replace(pivots=jnp.minimum(ranked[:n], n_var - 1), held=held & origin.valid)

    def places(self, points: Population, context: Context) -> Array:
        """Roughly in the unit cube, with an axis for each pivot."""
        f = jnp.clip((points.f - self.ideal) / self.scale, -1e6, 1e6)
        on_simplex = f - f.mean(axis=-1, keepdims=True) + 1 / f.shape[-1]
        lower, upper = context.lower[self.pivots], context.upper[self.pivots]
        pivots = divide(points.x[:, self.pivots] - lower, upper - lower)
        return jnp.where(self.held, pivots, on_simplex[:, : len(self.pivots)])

    def objectives(self, place: Array) -> Array:
        """Those of a place, were the front flat."""
        return self.ideal + self.scale * jnp.append(place, 1 - place.sum())[: len(self.scale)]

    def free(self, context: Context) -> Array:
        """Which variables a climber may move."""
        return ~(self.held & (indices(context.n_var) == self.pivots[:, None]).any(axis=0))

    def put(self, x: Array, places: Array, context: Context) -> Array:
        """The designs within the box, with any held pivots at these places."""
        for pivot, place in zip(self.pivots, places.T, strict=True):
            there = context.lower + place[:, None] * (context.upper - context.lower)
            x = jnp.where(self.held & (indices(context.n_var) == pivot), there, x)
        return jnp.clip(jnp.nan_to_num(x), context.lower, context.upper)


class Journeys(NamedTuple):
    """From designs at some places to other places, with a row for each."""

    x: Array
    camp: Array
    start: Array
    end: Array


def predictions(
    key: Array, trail: Marked, ways: Journeys, slopes: Array, bearings: Bearings, context: Context
) -> Array:
    """The designs at the journeys' ends, along slopes among the anchors. Half leave from one.

    Each draws a few anchors of its camp, the nearer the likelier, so that one that is stuck in
    another valley spoils only some.
    """
    anchors, places = trail.points, bearings.places(trail.points, context)
    reach, anchored, sloped = random.uniform(key, (3, len(ways.x), 1))
    kin = anchors.valid & (trail.camp == ways.camp[:, None])
    lots = 10 * 1e-5**reach * (random.uniform(~key, kin.shape) + 1e3 * (anchors.violation > 0))
    far = jnp.where(kin, squared_distances(ways.end, places) + lots, jnp.inf)
    n_spokes, n_kin = min(places.shape[1], _SPOKES), count(kin)[:, None]
    hub, rim = jnp.split(nearest(far, n_spokes + 1), [1], axis=1)
    rim, hub = jnp.where(indices(n_spokes) + 1 < n_kin, rim, hub), hub[:, 0]

    anchored = (anchored < 0.5) & (n_kin > 0)
    wanted = ways.end - jnp.where(anchored, places[hub], ways.start)
    amounts = combination(places[rim] - places[hub, None], wanted) * (sloped < slopes)
    x = jnp.where(anchored, anchors.x[hub], ways.x)
    for spoke, amount in zip(rim.T, amounts.T, strict=True):
        x += amount[:, None] * (anchors.x[spoke] - anchors.x[hub])
    return bearings.put(x, ways.end, context)


def combination(spokes: Array, wanted: Array) -> Array:
    """For each row, the amounts of its few spokes whose sum is nearest to what is wanted."""
    k = spokes.shape[1]
    rows = (spokes[:, :, None] * jnp.hstack([spokes, wanted[:, None]])[:, None]).sum(axis=-1)
    rows += jnp.eye(k, k + 1) * (1e-5 * rows + 1e-9)
    for j in range(k):  # by Gauss and Jordan
        lead = divide(rows[:, j : j + 1], rows[:, j : j + 1, j : j + 1])
        rows = jnp.where(indices(k)[:, None] == j, lead, rows - rows[:, :, j : j + 1] * lead)
    return rows[..., -1]
