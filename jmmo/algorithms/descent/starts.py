"""Where the next searches start, and what they aim at."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.descent import continuation
from jmmo.algorithms.descent.archive import CONVERGED, RAW, SEARCHED, Archive
from jmmo.algorithms.scaling import to_box, to_unit
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide
from jmmo.kernels.sampling import choice, uniform_points

_RESTARTS = 0.2, 0.5  # their share of the iterations, and how much more once the front is dense
_SCATTER = 0.2  # of a restart's target about the front
_POLISHED = 0.3  # the share that start at a point of the front where no search has been
_ANCHORED, _STAYING = 0.8, 0.15  # see `continuation.predictions`
_INSIDE = 1e-4  # of the bounds, where a slope is often infinite

# Searches for an end of the front.
_ENDS, _ENDS_IF_LONELY = 0.05, 0.5  # their share; and while the front has hardly a searched point
_FAR = 1e3  # scales from the target, so that one objective alone counts
_MOST_MAGNIFIED = 1e-6  # that objective's scale is then divided by up to this, as it may be far off

# Changes of discrete variables.
_HOPS = 0.6  # their share, with several objectives
_KEPT = 0.6  # the share of restarts that keep a known point's, and so find its alternatives
_TO_NEIGHBOUR, _SECOND = 0.75, 0.5  # how often a whole number goes one up or down; and two change


class Starts(NamedTuple):
    x: Array
    target: Array
    scale: Array
    restarted: Array  # whether at a random point

    def where(self, rows: Array, new: "Starts") -> "Starts":
        def pick(old: Array, value: Array) -> Array:
            return jnp.where(jnp.expand_dims(rows, range(1, old.ndim)), value, old)

        return jax.tree.map(pick, self, new)


def is_mixed(context: Context) -> bool:
    """Whether some variables are discrete."""
    return context.levels is not None or bool(context.space.options)


def planned(
    key: Array,
    archive: Archive,
    idle: Array,
    n_ended: Array,
    iterations: Array,
    doubted: Array,
    context: Context,
) -> tuple[Starts, Archive]:
    """A start for each idle search, and the archive with a note of those at its own points.

    `iterations` are those of restarts so far, and those of all searches. If gradients are
    `doubted`, restarts get their greatest share, as only they can clear them.
    """
    keys, n, points, single = random.split(key, 8), len(idle), archive.points, context.n_obj == 1
    (kind, hop), place = random.uniform(keys[0], (2, n)), jnp.cumsum(idle) * idle
    known, no = points[choice(keys[1], archive.front, (n,))], jnp.zeros(n, bool)
    starts = plain = Starts(known.x, known.f, jnp.tile(archive.scale, (n, 1)), no)
    if not single:
        x, f = continuation.predictions(keys[2], archive, n, _ANCHORED, _STAYING, context)
        starts = plain._replace(x=x, target=f)
    if is_mixed(context):
        hopped = plain._replace(x=_hopped(keys[3], known.x, context))
        starts = starts.where((hop < _HOPS) | single, hopped)

    dense = jnp.minimum(2 * count(archive.front & (archive.status >= CONVERGED)) / len(points), 1)
    dense = jnp.maximum(dense, 0.5 * single)  # one objective has no front to fill
    share, opening = _RESTARTS[0] + _RESTARTS[1] * jnp.maximum(dense, doubted), iterations[1] == 0
    restart = (iterations[0] <= share * iterations[1]) & ((place == 1) | (kind < share))
    restart |= opening | (single and not is_mixed(context)) | ~archive.front.any()
    anywhere = context.space.settled(uniform_points(keys[4], n, context.lower, context.upper))
    if is_mixed(context):
        anywhere = jnp.where(_discrete(context) & (hop[:, None] < _KEPT), known.x, anywhere)
    scatter = (not single) * _SCATTER * archive.scale * random.normal(keys[5], known.f.shape)
    starts = starts.where(restart, Starts(anywhere, known.f + scatter, plain.scale, ~no))
    if not single:  # the ends come right after the first searches
        starts = _with_ends(keys[6], starts, archive, n_ended - n + place - 1, context)

    raw = archive.front & (archive.status == RAW)
    row = choice(keys[7], raw, ())
    polishes = (place == 1) & raw.any() & ((kind < _POLISHED) | single | opening)
    starts = starts.where(polishes, plain._replace(x=points.x[row], target=points.f[row]))
    status = jnp.where(polishes.any() & (indices(len(points)) == row), SEARCHED, archive.status)
    inside = _INSIDE * (context.upper - context.lower)
    x = jnp.clip(starts.x, context.lower + inside, context.upper - inside)
    return starts._replace(x=x), archive._replace(status=status)


def _with_ends(
    key: Array, starts: Starts, archive: Archive, nth: Array, context: Context
) -> Starts:
    """Some minimise one objective, from the best point in it. So does each `nth` below `n_obj`."""
    points, (kind, pick, size) = archive.points, random.uniform(key, (3, len(nth)))
    due = (nth >= 0) & (nth < context.n_obj)
    objective = jnp.where(due, nth, (pick * context.n_obj).astype(jnp.int32))
    own = objective[:, None] == indices(context.n_obj)
    best = points[argmin(points.f.T, mask=archive.front)[objective]]
    lonely = count(archive.front & (archive.status > RAW)) <= context.n_obj
    due |= (kind < jnp.where(lonely, _ENDS_IF_LONELY, _ENDS)) & ~starts.restarted
    scale = archive.scale * jnp.where(own & lonely, _MOST_MAGNIFIED ** size[:, None], 1)
    ends = Starts(best.x, best.f - _FAR * archive.scale * own, scale, jnp.zeros_like(due))
    return starts.where(due & archive.front.any(), ends)


def _discrete(context: Context) -> Array:
    """Which coordinates are."""
    start, places = context.n_var - context.space.extra, indices(context.n_var)
    options = (places >= start) & (places < start + sum(context.space.options))
    return options if context.levels is None else options | (context.levels > 0)


def _hopped(key: Array, x: Array, context: Context) -> Array:
    """With one or two discrete variables at a neighbouring value, or at any."""
    options, u, n = context.space.options, to_unit(x, context), context.n_var
    levels = jnp.zeros(n, x.dtype) if context.levels is None else context.levels
    ordered, circles = n - context.space.extra, 2 * context.space.circles
    widths = np.array([1] * ordered + [*options] + [1] * circles)
    owner = np.repeat(np.cumsum(widths) - widths, widths)  # each variable's first coordinate
    key_picks, key_draws = random.split(key)
    picks = choice(key_picks, _discrete(context) & (owner == np.arange(n)), (2, len(x), 1))
    second, near, up, anywhere = random.uniform(key_draws, (4, *x.shape))
    changed = (owner == picks[0]) | ((owner == picks[1]) & (second[:, :1] < _SECOND))
    step = divide(jnp.where(up < 0.5, 1, -1).astype(x.dtype), levels)
    step = jnp.where(abs(u + step - 0.5) < 0.5, step, -step)
    new = jnp.where((near < _TO_NEIGHBOUR) & (levels > 0), u + step, anywhere)
    return jnp.where(changed, to_box(new, context), x)
