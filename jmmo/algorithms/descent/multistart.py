"""The local searches side by side: when each ends, jumps over ripples, and starts again."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.descent import archive as archives
from jmmo.algorithms.descent import smoothing, sqp, starts
from jmmo.algorithms.descent.archive import CONVERGED, LOCAL, RAW, SEARCHED, Archive
from jmmo.algorithms.descent.sqp import Search
from jmmo.kernels.ordering import count, first, indices
from jmmo.operators.population import Population
from jmmo.ops import squared_distances

# When a search ends. With one objective it goes on to the rounding of its value.
_LEAST_GAIN = 1e-5  # that is progress, with several
_GAIN_OF_LAG = 1e-4  # for a restart, of its way to the front: it need only find its basin
_QUOTA, _LEAST_QUOTA = 0.1, 60  # of its share of the budget, and in iterations
_LONG = 50  # iterations, after which one that was cut short is worth taking up again
_MOVED = 2  # iterations, beyond which a restart shows that gradients led it
_AT_FRONT = 1e-4, 1e-3  # the gap of one that has reached it, with one objective and with several
_AT_LOCAL_SET = 0.02  # and from the few points of a local set

# Jumps over ripples.
_FEW_VARIABLES = 8  # up to which restarts find the best valley
_SHORT = 5  # iterations, within which a search has only corrected a prediction
_JUMP_GAIN = 1e-3  # that counts as a success, which earns another jump at once
_JUMPS = 3, 3, 0.02  # tries: at first, for each success, and for each search that has ended
_JUMPS_LEFT = 20  # that the budget must still have room for


class Multistart(NamedTuple):
    searches: Search
    restarted: Array  # which began at a random point
    iterations: Array  # of those so far, and of all
    n_ended: Array
    jumper: Array  # the search that is looking for a jump
    line: Array  # along which
    jumped_from: Array  # the level of each before its last jump; infinite without one
    jumps: Array  # successes and tries

    @classmethod
    def idle(cls, like: Population, scale: Array, context: Context) -> "Multistart":
        """As many searches as there are points, none of them begun."""
        searches = jax.vmap(sqp.begun, (0, 0, None, None))(like.x, like.f, scale, context)
        none, zero, counts = ~searches.going, jnp.int32(0), jnp.zeros(2, jnp.int32)
        line, never = jnp.zeros((2, searches.step.shape[1]), scale.dtype), searches.best.violation
        return cls(searches._replace(going=none), none, counts, zero, zero, line, never, counts)

    @property
    def levels(self) -> Array:
        return jax.vmap(sqp.level)(self.searches, self.searches.best.f)

    def after(
        self, tried: Population, archive: Archive, context: Context
    ) -> tuple["Multistart", Array]:
        """One iteration on, and how many restarts have come into a known basin."""
        old, hits = self.searches, jnp.int32(0)
        rounding = 2 * jnp.finfo(old.scale.dtype).eps * abs(old.best.f / old.scale)[:, 0]
        least_gain = self.restarted * _GAIN_OF_LAG * jnp.clip(self.levels, 0, 1)
        least_gain = jnp.maximum(least_gain, _LEAST_GAIN if context.n_obj > 1 else rounding)
        new = jax.vmap(sqp.after, (0, 0, 0, None))(old, tried, least_gain, context)
        quota = _QUOTA * context.max_evals / (cost(context) * len(tried))
        going = new.going & (new.age < jnp.maximum(quota, _LEAST_QUOTA))
        if context.n_obj == 1:
            known = _in_known_basin(new, archive, context)
            going, hits = (
                going & ~known,
                count(old.going & known & self.restarted & (new.age > _MOVED)),
            )
        iterations = self.iterations + jnp.stack(
            [count(old.going & self.restarted), count(old.going)]
        )
        searches = _where(old.going, new._replace(going=going), old)
        return self._replace(searches=searches, iterations=iterations), hits

    def collected(
        self, archive: Archive, tolerance: Any, context: Context
    ) -> tuple[Archive, Array]:
        """The archive with the points of ended searches, and how many restarts met its sets."""
        searches = self.searches
        ended = searches.best.keep(~searches.going)
        gaps = archives.gaps(ended, archive.points, archive.scale)
        met = gaps < _AT_FRONT[1] if context.n_obj > 1 else abs(gaps) < _AT_FRONT[0]
        restarted = ended.valid & self.restarted
        met |= (context.n_obj > 1) & _at_local_set(ended, archive)
        hits = count(met & restarted & (searches.age > _MOVED))
        if context.n_obj > 1:  # where one may meet an end of the front by chance
            hits -= count(restarted & ~met)
        slopes = abs(searches.linear.gradients[:, : context.n_obj]).max(axis=-1) * searches.scale
        status = jnp.select([searches.converged, searches.age > _LONG], [CONVERGED, RAW], SEARCHED)
        archive = archive.with_slopes(slopes, ended.valid)
        return archives.admitted(archive, ended, status, tolerance, context), hits

    def renewed(
        self, key: Array, archive: Archive, doubted: Array, context: Context
    ) -> tuple["Multistart", Archive]:
        """With every idle search begun again."""
        idle = ~self.searches.going
        n_ended = self.n_ended + count(idle & (self.searches.age > 0))
        planned, archive = starts.planned(
            key, archive, idle, n_ended, self.iterations, doubted, context
        )
        new = jax.vmap(sqp.begun, (0, 0, 0, None))(*planned[:3], context)
        return self._replace(
            searches=_where(idle, new, self.searches),
            restarted=jnp.where(idle, planned.restarted, self.restarted),
            n_ended=n_ended,
            jumped_from=jnp.where(idle, jnp.inf, self.jumped_from),
        ), archive

    def jumpers(self, context: Context) -> Array:
        """Which ended searches are to try a jump."""
        searches, (wins, tries), jumped = self.searches, self.jumps, self.jumped_from < jnp.inf
        earned = tries < _JUMPS[0] + _JUMPS[1] * wins + _JUMPS[2] * self.n_ended
        due = jnp.where(jumped, self.levels < self.jumped_from - _JUMP_GAIN, earned)
        due &= ~searches.going & (searches.best.violation == 0) & (searches.age > _SHORT)
        left = (context.max_evals - context.n_evals) // (smoothing.POINTS * cost(context))
        return due & (left > _JUMPS_LEFT) & (context.n_var > _FEW_VARIABLES)

    def scanning(self, key: Array, context: Context) -> tuple[Array, "Multistart"]:
        """The points along a line through the first of those."""
        search = _row(self.searches, jumper := first(self.jumpers(context)))
        line = smoothing.line(key, search, context)
        return smoothing.points(search, line, context), self._replace(jumper=jumper, line=line)

    def jumped(self, tried: Population, context: Context) -> "Multistart":
        """That search goes on from where the trend is lowest, and keeps its best point."""
        search, own = _row(self.searches, self.jumper), indices(len(self.restarted)) == self.jumper
        x = smoothing.jumped(search, self.line, tried, context)
        new = sqp.begun(x, search.target, search.scale, context)._replace(best=search.best)
        return self._replace(
            searches=_where(own, new, self.searches),
            jumped_from=jnp.where(own, self.levels, self.jumped_from),
            jumps=self.jumps + jnp.append(self.jumped_from[self.jumper] < jnp.inf, True),
        )


def cost(context: Context) -> int:
    """Of one point with its derivatives."""
    assert context.jacobian is not None
    return 1 + context.jacobian.passes


def _in_known_basin(searches: Search, archive: Archive, context: Context) -> Array:
    places = (archives.sketch(x, context) for x in (searches.x, archive.points.x))
    known = archive.points.valid & (archive.status >= CONVERGED)
    known &= (archive.points.f[:, 0] <= searches.best.f) & (searches.best.violation[:, None] == 0)
    return (known & (squared_distances(*places) < archives.RADIUS**2)).any(axis=-1)


def _at_local_set(points: Population, archive: Archive) -> Array:
    local = archive.points.keep(archive.status == LOCAL)
    return local.valid.any() & (abs(archives.gaps(points, local, archive.scale)) < _AT_LOCAL_SET)


def _row(searches: Search, row: Array) -> Search:
    return jax.tree.map(lambda a: a[row], searches)


def _where(flags: Array, new: Search, old: Search) -> Search:
    """Row by row. `new` may also be a single search."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.expand_dims(flags, range(1, b.ndim)), a, b), new, old
    )
