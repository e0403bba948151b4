"""Descent's archive: the best front, and the local optima behind it. Gaps are in its scale."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo.algorithms.base import Batch, Context
from jmmo.algorithms.scaling import spread, tilted, to_unit
from jmmo.kernels.dominance import gap, gap_to_others
from jmmo.kernels.ordering import argmin, count, indices, order
from jmmo.kernels.pairwise import divide, extent, least
from jmmo.operators.population import Population, evaluated
from jmmo.ops import dominated_by, squared_distances, truncate

# What is known of a point: nothing; that a search was there; that one converged there; or also that
# a ridge parts it from the nearest better one.
RAW, SEARCHED, CONVERGED, LOCAL = np.arange(4, dtype=np.int32)

RADIUS = 0.02  # within which two points of the unit cube are of one basin
ON_FRONT = 2e-3  # the gap up to which a set counts as global
_SKETCH = 32  # coordinates in which longer points are compared, to within about a quarter
_CONE = 0.002  # of the mean objective, added to each: it removes only the steepest trade-offs
_LOCAL_SPACING = 0.15  # of distances on a local set, which so gets fewer points
_ROUNDINGS = 4  # of an objective, which a ridge must exceed

# Designs far apart count as so many even spacings of the front apart, in the archive and in the
# answer. Equivalent sets then take turns along it.
_SETS_APART, _SETS_APART_IN_ANSWER = 2.0, 0.5

# A front sets the scale if it has so many points, or spans that share of its values.
_LEAST_POINTS, _LEAST_SPAN = 4, 1e-3
_LEAST_LENGTH = 1e-3  # of a set in the unit cube, lest one end of the front pass for all of it


class Archive(NamedTuple):
    points: Population
    status: Array
    shared: Array  # whether the fallback knows the point
    gap: Array  # to the best front
    scale: Array  # that front's extent; with one objective, the first scale
    first_scale: Array  # the sample's spread
    least_scale: Array

    @classmethod
    def of(cls, sample: Population, slots: int, context: Context) -> "Archive":
        """With the sample's front."""
        none, scale = jnp.zeros(slots, bool), spread(sample, evaluated(sample), jnp.ones(()))
        if context.n_obj == 1:  # up to the median, as one objective often has a long tail
            f = jnp.where(evaluated(sample), sample.f[:, 0], jnp.nan)
            rise = jnp.nanmedian(f) - jnp.nanmin(f)
            scale = jnp.where(rise > 0, rise, scale)
        points = sample.resize(slots).keep(none)
        blank = cls(points, none.astype(jnp.int32), none, points.violation, scale, scale, 0 * scale)
        return admitted(blank, sample, RAW, 0, context, shared=True)._replace(scale=scale)

    @property
    def front(self) -> Array:
        return self.points.valid & (self.gap <= 0)

    @property
    def optimal(self) -> Array:
        """The points that the answer is taken from."""
        return self.front | (self.points.valid & (self.status == LOCAL))

    def with_slopes(self, slopes: Array, mask: Array) -> "Archive":
        """Told the steepest slope of each objective at the points where some searches ended."""
        least_slope = slopes.min(axis=0, where=mask[:, None], initial=jnp.inf)
        floor = jnp.minimum(_LEAST_LENGTH * least_slope, self.first_scale)
        return self._replace(least_scale=jnp.where(mask.any(), floor, self.least_scale))


def without_designs(points: Population) -> Population:
    return dataclasses.replace(points, x=points.x[:, :0])


def gaps(points: Population, rivals: Population, scale: Array) -> Array:
    """How far points lie behind the best of the rivals; a whole scale if they violate more."""
    origin, least_violation = rivals.f[argmin(rivals.violation)], rivals.violation.min()
    ours, theirs = (tilted(each.f, origin, scale, _CONE) for each in (points, rivals))
    behind = gap(ours, theirs, rivals.least_violating)
    return jnp.where(
        points.violation == least_violation, behind, jnp.sign(points.violation - least_violation)
    )


def sketch(x: Array, context: Context) -> Array:
    """Points in the unit cube, equal for one design. Long ones are folded with random signs."""
    u, space = to_unit(x, context), context.space
    if context.levels is not None:
        cells = jnp.minimum(jnp.floor(u * context.levels), context.levels - 1)
        u = jnp.where(context.levels > 0, divide(cells, context.levels), u)
    if space.options:
        plain, _, angles = jnp.split(u, np.cumsum([-space.extra, sum(space.options)]) + len(u.T), 1)
        taken = (i == indices(k) for i, k in zip(space.taken(u), space.options, strict=True))
        u = jnp.hstack([plain, *taken, angles])
    n = context.n_var
    if n <= _SKETCH:
        return u
    signs = np.random.default_rng(0).choice([-1, 1], n).astype(u.dtype)
    folded = jnp.pad((u - 0.5) * signs, [(0, 0), (0, -n % _SKETCH)])
    return folded.reshape(len(u), -1, _SKETCH).sum(axis=1)


def admitted(
    archive: Archive,
    new: Population,
    status: ArrayLike,
    tolerance: ArrayLike,
    context: Context,
    shared: bool = False,
) -> Archive:
    """The archive with the new points that deserve a place: the best or most isolated first."""
    old, single = archive.points, context.n_obj == 1
    points, states = old.join(new), jnp.append(archive.status, jnp.broadcast_to(status, len(new)))
    rows, comparable = indices(len(points)), points.least_violating
    apart = squared_distances(jnp.vstack([sketch(each.x, context) for each in (old, new)]))
    f = tilted(points.f, extent(points.f, comparable)[0], archive.scale, _CONE)
    behind = jnp.where(comparable, f[:, 0] if single else gap_to_others(f, comparable), jnp.inf)

    rank = behind if single else behind - ON_FRONT * (states >= CONVERGED)
    earlier = (states > states[:, None]) | ((states == states[:, None]) & (rows < rows[:, None]))
    better = (rank < rank[:, None]) | ((rank == rank[:, None]) & earlier)
    beaten = (better if single else dominated_by(f, violation=points.violation)) & (
        apart < RADIUS**2
    )
    if single:  # a point takes over what was known of those that it replaces
        states = jnp.maximum(states, jnp.where(beaten.T & comparable, states, RAW).max(axis=-1))
    local = (states >= CONVERGED) & (behind <= jnp.maximum(tolerance, ON_FRONT))
    wanted = comparable & ~beaten.any(axis=-1) & ((behind <= 0) | local)

    merit, scale = -behind, archive.scale
    if not single:
        distances = _distances(f, apart, _SETS_APART, len(old))
        merit = jnp.sqrt(least(jnp.where(better & wanted, distances, jnp.inf)))
        wanted &= merit > 0
        front = wanted & (behind <= 0)
        merit = jnp.where((rows == argmin(f.T, mask=front)[:, None]).any(axis=0), jnp.inf, merit)
        merit *= jnp.where(behind > ON_FRONT, _LOCAL_SPACING, 1)
        scale = jnp.maximum(_extent(points, front, states > RAW, scale), archive.least_scale)
    kept = order(~wanted, -merit, size=len(old))
    known = jnp.append(archive.shared, jnp.full(len(new), shared))
    columns = points.keep(wanted)[kept], states[kept], known[kept], behind[kept]
    return Archive(*columns, scale, archive.first_scale, archive.least_scale)


def ridge_tests(archive: Archive, n: int, context: Context) -> Batch:
    """For converged points behind the front, the point halfway to the nearest better one."""
    points, due = archive.points, _untested(archive)
    rows, places = order(~due, size=n), sketch(points.x, context)
    f = tilted(points.f, points.f[0], archive.scale, _CONE)
    rivals = (f <= f[rows, None]).all(axis=-1) & points.valid & (indices(len(f)) != rows[:, None])
    nearest = argmin(squared_distances(places[rows], places), mask=rivals)
    return Batch(context.space.halfway(points.x[rows], points.x[nearest]), due[rows])


def tested(archive: Archive, halfway: Population) -> Archive:
    """Those whose halfway point is worse are local optima. The rest go."""
    due = _untested(archive)
    row = jnp.clip(jnp.cumsum(due) - 1, 0, len(halfway))
    asked, own = due & (row < len(halfway)), archive.points
    there = without_designs(halfway)[jnp.minimum(row, len(halfway) - 1)]
    rounding = _ROUNDINGS * jnp.finfo(own.f.dtype).eps * abs(own.f)
    rise = (there.f - own.f - rounding) / archive.scale
    ridge = (there.violation > own.violation) | (rise.max(axis=-1) + rise.mean(axis=-1) > 0)
    status = jnp.where(asked & ridge, LOCAL, archive.status)
    return archive._replace(points=own.keep(ridge | ~asked), status=status)


def chosen(archive: Archive, n: int, context: Context) -> Population:
    """At most `n`: the best optima, or an even choice from the front and a few of local sets."""
    points, wanted = archive.points, archive.optimal
    if context.n_obj == 1:
        return points.keep(wanted & (jnp.cumsum(wanted) <= n))
    f, apart = (
        (points.f - points.f[0]) / archive.scale,
        squared_distances(sketch(points.x, context)),
    )
    local = archive.gap > ON_FRONT
    distances = jnp.sqrt(_distances(f, apart, _SETS_APART_IN_ANSWER, n))
    distances *= jnp.where(local, _LOCAL_SPACING, 1)
    distances = jnp.where(local == local[:, None], distances, jnp.inf)
    return points.keep(truncate(distances, n, wanted, k=2))


def _untested(archive: Archive) -> Array:
    return archive.points.valid & (archive.status == CONVERGED) & (archive.gap > 0)


def _distances(f: Array, apart: Array, spacings: float, n: int) -> Array:
    """Squared, among objectives and a little among designs, for a front of `n` points."""
    spacing = n ** (-1 / (f.shape[1] - 1))
    return squared_distances(f) + (spacings * spacing) ** 2 * jnp.minimum(apart, 1)


def _extent(points: Population, front: Array, searched: Array, scale: Array) -> Array:
    """That of the front. A scale that is far off lets the cone hide all of it but one end."""
    comparable = points.least_violating
    without_cone = comparable & searched & (gap_to_others(points.f, comparable) <= 0)
    for mask, enough in ((without_cone, False), (front, count(front) >= _LEAST_POINTS)):
        span = jnp.minimum(extent(points.f, mask)[1], spread(points, mask, scale))
        size = abs(points.f).max(axis=0, where=mask[:, None], initial=0)
        scale = jnp.where((span > jnp.where(enough, 0, _LEAST_SPAN * size)).all(), span, scale)
    return scale
