"""MMODE_ICD's survival: the most isolated share of each front in turn.

Each front waits for the one before, and early in a run there are dozens. So the candidates are put
in order of rank, and a step touches only a *window* of a few rows of one front. A front's windows
are first measured, and then its best members are selected, again a window at a time. The two meet
in one step, so a small front takes only that.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.multimodal.mmode_icd import icd
from jmmo.algorithms.multimodal.mmode_icd.lines import Lines
from jmmo.kernels.components import group_sizes
from jmmo.kernels.forms import cpu_barrier, shared_while, skip_unless
from jmmo.kernels.neighbours import Shortlist
from jmmo.kernels.ordering import count, greatest, indices, order, sortable
from jmmo.kernels.pairwise import by_column, divide
from jmmo.kernels.ranking import rank
from jmmo.kernels.windows import Window, window_width
from jmmo.operators.population import Population
from jmmo.ops import squared_distances

_STEPS_A_TRIP = 4  # on an accelerator, of some 10 to 30; a wait costs an eighth of a step
_FRONTS_A_TRIP = 14  # of the ranking, as only a share of each front is taken
_FEW_VARIABLES = 20  # up to which a window measures its own distances
_RADIUS_WINDOWS = 4  # times as wide a window, where each step measures all pairs anyway


class Request(NamedTuple):
    """What to select."""

    size: int  # how many; the last front may overshoot
    taken: Callable[[Array], Array]  # how many of a front of some size
    k: int  # how many nearest members measure crowding in decision space
    rule: str  # their weights, as in `icd`


class Crowding(NamedTuple):
    """Each point's, when its front was visited; 0 if it never was."""

    in_x: Array  # in decision space
    in_f: Array  # in objective space
    combined: Array


class Selection(NamedTuple):
    """What became of the candidates."""

    points: Population  # in order of rank
    ranks: Array  # their number for those whose front was not visited
    selected: Array
    crowding: Crowding


class Progress(NamedTuple):
    """The selection between two steps."""

    start: Array  # the first row of the present front
    step: Array  # how many it has had
    taken: Array  # from the earlier fronts
    selected: Array
    widths: Array  # along each objective
    crowding: Crowding
    among_selected: Shortlist
    among_members: Shortlist  # those, and as much of the front as is measured


class Front(NamedTuple):
    """The present one."""

    mask: Array
    members: Array  # it, and all that is selected
    n_members: Array
    end: Array  # the row after it
    last: Array  # the number of its last window
    quota: Array  # how many of it are to be selected


def select_shares(merged: Population, terms: Request) -> Selection:
    """Take the most isolated members of each front in turn, until there are enough."""
    ranks = rank(merged.f, merged.violation, terms.size, taken=terms.taken, stride=_FRONTS_A_TRIP)
    by_rank = order(ranks)
    merged, ranks, n = merged[by_rank], ranks[by_rank], len(merged)
    lengths, n_ranked = jnp.where(ranks < n, group_sizes(ranks), 0), count(ranks < n)
    columns, lines, rows = by_column(merged.x), Lines.of(merged.f), cpu_barrier(indices(n))
    pairs = cpu_barrier(squared_distances(merged.x)) if len(columns) > _FEW_VARIABLES else None
    width = min(n, window_width() * (_RADIUS_WINDOWS if terms.rule == "radius" else 1))

    def joined(near: Shortlist, window: Window, mask: Array) -> Shortlist:
        if terms.rule == "radius":
            return near
        if pairs is None:
            return near.add(squared_distances(window.of(columns).T, columns.T), window, mask)
        return near.add(pairs[window.rows], window, mask)

    def in_decisions(near: Shortlist, members: Array, size: Array) -> Array:
        if terms.rule == "radius":
            in_x = icd.mean_within_radius(merged.x, members)
        else:
            weights = icd.weight(terms.rule, indices(terms.k)[:, None], terms.k, size)
            in_x = (weights * near.distances).sum(axis=0)
        in_x = jnp.where(members, jnp.where(size == 1, 1, in_x), 0)
        return cpu_barrier(divide(in_x, greatest(in_x)))

    def measure(at: Progress, front: Front) -> Progress:
        window = Window.within(at.start + at.step * width, front.end, width, n)
        widths = lines.among(front.members).widths(window.of(lines.places))
        return at._replace(
            widths=window.put(at.widths, widths),
            among_members=joined(at.among_members, window, window.mask),
        )

    def judge(at: Progress, front: Front) -> Progress:
        """The front's crowding, which is right once all its windows are measured."""
        ranges, sum_f = lines.among(front.members).ranges_and_total()
        in_f = jnp.where(front.n_members == 1, 1, divide(at.widths, ranges[:, None])).sum(axis=0)
        in_x = in_decisions(at.among_members, front.members, front.n_members)
        combined = icd.combine(in_x, in_f, (in_x.sum(), sum_f), front.n_members, ranks[at.start])
        both = zip((in_x, in_f, combined), at.crowding, strict=True)
        return at._replace(crowding=Crowding(*(jnp.where(front.mask, *pair) for pair in both)))

    def select(at: Progress, front: Front) -> Progress:
        first = jnp.where(at.step < front.last, n, at.start + (at.step - front.last) * width)
        window = Window.within(first, front.end, width, n)
        merit = cpu_barrier(jnp.where(front.mask, sortable(at.crowding.combined), -1))
        ours, earlier = window.of(merit)[:, None], rows < window.rows[:, None]
        ahead = count((merit > ours) | ((merit == ours) & earlier))
        chosen = cpu_barrier(window.mask & (ahead < front.quota))
        near = skip_unless(front.end < n_ranked, joined, at.among_selected, window, chosen)
        return at._replace(selected=window.put(at.selected, chosen), among_selected=near)

    def step(at: Progress) -> Progress:
        length = jnp.where(at.start < n, lengths[at.start], 0)
        end, last, quota = at.start + length, (length - 1) // width, terms.taken(length)
        mask = (at.start <= rows) & (rows < end)
        front = Front(mask, mask | at.selected, at.taken + length, end, last, quota)
        at = skip_unless(at.step <= last, measure, at, front)
        at = skip_unless(at.step == last, judge, at, front)
        at = skip_unless((at.step >= last) & (quota > 0), select, at, front)
        done = at.step >= 2 * last
        return at._replace(
            start=jnp.where(done, end, at.start),
            step=jnp.where(done, 0, at.step + 1),
            taken=at.taken + done * quota,
            among_members=Shortlist(jnp.where(done, at.among_selected.keys, at.among_members.keys)),
        )

    zero, blank, near = (
        jnp.int32(0),
        jnp.zeros(n, merged.x.dtype),
        Shortlist.empty(merged.x, terms.k),
    )
    nobody, widths = jnp.zeros(n, bool), jnp.zeros_like(merged.f.T)
    start = Progress(zero, zero, zero, nobody, widths, Crowding(*[blank] * 3), near, near)
    end = shared_while(lambda at: at.start < n_ranked, step, start, _STEPS_A_TRIP)
    return Selection(merged, ranks, end.selected, end.crowding)
