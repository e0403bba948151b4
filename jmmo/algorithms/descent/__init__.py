"""Descent: jmmo's own solver for differentiable problems. `docs/gradients.md` has the design.

A few local searches follow the gradients side by side. Each that ends leaves its point in an
archive, and starts again along a known set or at random. A solver that needs no gradients takes
turns with them, and gets most of the budget if it gains more.
"""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import (
    Algorithm,
    Batch,
    Context,
    GradientPhase,
    Phase,
    number,
    recipe,
    size,
    switch,
)
from jmmo.algorithms.descent import archive as archives
from jmmo.algorithms.descent import continuation
from jmmo.algorithms.descent.archive import LOCAL, RAW, Archive, without_designs
from jmmo.algorithms.descent.multistart import Multistart
from jmmo.algorithms.descent.starts import is_mixed
from jmmo.algorithms.descent.turns import Turns
from jmmo.algorithms.large_scale.lmommde import LMOMMDE
from jmmo.algorithms.large_scale.piton import Piton
from jmmo.algorithms.multimodal.atlas import Atlas, archive_mode
from jmmo.kernels.forms import either
from jmmo.kernels.ordering import count, indices, order
from jmmo.kernels.pairwise import divide
from jmmo.kernels.space import Jacobian
from jmmo.operators.population import Population

_STEP, _SCAN, _RENEW, _REVIEW, _FILL, _FALLBACK = np.arange(6, dtype=np.int32)

# Default sizes.
_MOST_NUMBERS, _LEAST_MEMBERS = 4_000_000, 24  # in a population, of which a run holds about 50
_MOST_SEARCHES, _MOST_SEARCHED_NUMBERS = 8, 200_000
_STARTS = 10  # of each search, that the budget is to allow
_ITERATIONS = 20, 3, 1000  # that a start takes: in any case, and for each variable up to so many
_UNKNOWN_BUDGET = 10_000  # stands for a traced one

_IDLE = 0.25  # the share of the searches that wait, before the archive takes their points

# Predictions fill the front between the searched points.
_FILL_SHARE, _MOST_FILL = 0.1, 60  # of the searches' evaluations; and in populations
_LAST_FILL_SHARE, _LAST_FILL_BATCHES = 0.06, (2, 40)  # of the budget, at its end
_ANCHORED = 0.5  # see `continuation.predictions`

# The fallback's share.
_LEAST_GAIN = 1e-6, 1e-4  # of a turn, with one objective and with several
_MIXED_SHARES = 0.3, 0.6  # its range with discrete variables, where both are needed
_DENSE_SHARES = 0.95, 1.0  # where its archive covers the whole box, and gives the answer
_DENSE_FROM = 0.85  # of the budget, it has that to itself


class State(NamedTuple):
    multistart: Multistart
    archive: Archive
    n_filled: Array  # predictions so far
    turns: Turns
    before: Population  # the front that this turn is to improve, without its designs
    fallback: Any


@recipe
class Descent(Algorithm):
    """Follows a problem's derivatives to all its Pareto sets, or to all its good local optima.

    The default solver with `differentiable=True`. Naming it allows derivatives too. It returns at
    most `pop_size` points.

    Attributes:
        tolerance: How far behind the best front a local set may lie, as a share of that front's
            extent. With one objective, of the way from the best value to a random design's.
        searches: How many local searches run side by side. By default 1 to 8, by the budget.
        fallback: The solver that takes over where gradients mislead. By default, the one that
            the problem would get without them.
    """

    tolerance: float = number(0.6)
    searches: int | None = size(None)
    fallback: str | None = switch(None, "Atlas", "Piton", "LMOMMDE")

    @property
    def accepts_other_points(self) -> bool:
        return self._other.accepts_other_points

    def min_pop_size(self, n_obj: int) -> int:
        return max(self._other.min_pop_size(n_obj), self._n + 2, 4)

    def memory(self, n_var: int, n_obj: int) -> int:
        own = 40 * self.pop_size**2 + (8 * self.pop_size + 100 * self._n) * (n_var + n_obj)
        return own + self._other.memory(n_var, n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        archive = Archive.of(population, 2 * self.pop_size, context)
        idle = Multistart.idle(population[: self._n], archive.scale, context)
        multistart, archive = idle.renewed(~key, archive, jnp.array(False), context)
        before = _searched(archive, multistart, archive.front)
        fallback = self._other.init(key, population, context)
        return State(multistart, archive, jnp.int32(0), Turns.first(context), before, fallback)

    def phases(self) -> tuple[Phase, ...]:
        ask, tell = self._ask_other, self._tell_other
        return (
            GradientPhase(self._ask_trials, self._tell_trials),
            GradientPhase(self._ask_line, self._tell_line),
            Phase(self._ask_ridges, self._renew),
            Phase(self._ask_ridges, self._review),
            Phase(self._ask_predictions, self._tell_predictions),
            *(Phase(partial(ask, each), partial(tell, each)) for each in self._other.phases()),
        )

    def phase(self, state: State, context: Context) -> Array:
        multistart, turns = state.multistart, state.turns
        theirs = _FALLBACK + self._other.phase(state.fallback, self._theirs(state, context))
        idle = count(~multistart.searches.going) >= _IDLE * self._n
        dense, fills = _is_dense(state, context), context.n_obj > 1
        due, last = self._fills(state, context)
        choices: list[tuple[Any, Any]] = [
            (dense & (context.progress > _DENSE_FROM), theirs),
            (last & (fills and not dense), _FILL),
            (turns.is_over(context), _REVIEW),
            (turns.falling_back, theirs),
            (due & (fills and not dense), _FILL),
            (idle & multistart.jumpers(context).any(), _SCAN),
            (idle, _RENEW),
        ]
        return jnp.select([due for due, _ in choices], [phase for _, phase in choices], _STEP)

    def select(self, key: Array, state: State, context: Context) -> Population:
        """Local optima are the searches' if gradients are trusted, and else the fallback's."""
        theirs = self._their_answer(key, state, context)
        if _is_dense(state, context):
            return theirs
        trusted = state.turns.trusted & (not is_mixed(context))
        # A ridge in several objectives is evidence enough, unless whole numbers may have made it.
        ridges_suffice = context.n_obj > 1 and not is_mixed(context)
        believed = trusted | ridges_suffice | (state.archive.gap <= archives.ON_FRONT)
        archive = state.archive._replace(status=jnp.where(believed, state.archive.status, RAW))
        new = state.multistart.searches.best.join(theirs)
        status = jnp.where((indices(len(new)) < self._n) | trusted, RAW, LOCAL)
        archive = archives.admitted(archive, new, status, self.tolerance, context)
        return archives.chosen(archive, self.pop_size, context)

    def metrics(self, state: State, context: Context) -> dict[str, Array]:
        share = state.turns.fallback_evals / context.n_evals
        return {"searches": state.multistart.n_ended, "fallback_share": share}

    @staticmethod
    def _default_size(usual: int, n_var: int) -> int:
        """The population size where the user names none."""
        return min(usual, max(_MOST_NUMBERS // n_var, _LEAST_MEMBERS))

    def _sized(self, n_var: int, jacobian: Jacobian, max_evals: Any) -> "Descent":
        """With the number of searches filled in."""
        budget = _UNKNOWN_BUDGET if isinstance(max_evals, jax.core.Tracer) else max_evals
        iterations = _ITERATIONS[0] + _ITERATIONS[1] * min(n_var, _ITERATIONS[2])
        affordable = budget // (_STARTS * iterations * (1 + jacobian.passes))
        most = min(_MOST_SEARCHES, _MOST_SEARCHED_NUMBERS // n_var, self.pop_size - 2)
        return dataclasses.replace(self, searches=self.searches or max(min(affordable, most), 1))

    @property
    def _n(self) -> int:
        return self.searches or 1

    @property
    def _other(self) -> Algorithm:
        if self.fallback in (None, "Atlas"):
            return Atlas(pop_size=self.pop_size, tolerance=self.tolerance)
        return (Piton if self.fallback == "Piton" else LMOMMDE)(pop_size=self.pop_size)

    # The searches.

    def _ask_trials(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        searches = state.multistart.searches
        return Batch(searches.trial, searches.going), state

    def _tell_trials(self, key: Array, state: State, tried: Population, context: Context) -> State:
        multistart, hits = state.multistart.after(tried, state.archive, context)
        return state._replace(multistart=multistart, turns=state.turns.with_hits(hits))

    def _ask_line(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        x, multistart = state.multistart.scanning(key, context)
        return Batch.of(x), state._replace(multistart=multistart)

    def _tell_line(self, key: Array, state: State, tried: Population, context: Context) -> State:
        return state._replace(multistart=state.multistart.jumped(tried, context))

    def _ask_ridges(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        return archives.ridge_tests(state.archive, self._n + 2, context), state

    def _renew(self, key: Array, state: State, halfway: Population, context: Context) -> State:
        archive = archives.tested(state.archive, halfway)
        archive, hits = state.multistart.collected(archive, self.tolerance, context)
        turns = state.turns.with_hits(hits)
        multistart, archive = state.multistart.renewed(key, archive, ~turns.trusted, context)
        return state._replace(multistart=multistart, archive=archive, turns=turns)

    # Filling the front.

    def _fills(self, state: State, context: Context) -> tuple[Array, Array]:
        """Whether predictions are due, and whether the rest of the budget is theirs."""
        batch, own = self.pop_size // 2, context.n_evals - state.turns.fallback_evals
        most = jnp.minimum(_FILL_SHARE * own, _MOST_FILL * self.pop_size * context.progress)
        has_ends = state.multistart.n_ended > context.n_obj + self._n
        last = batch * jnp.clip(_LAST_FILL_SHARE * context.max_evals / batch, *_LAST_FILL_BATCHES)
        ending = context.max_evals - context.n_evals <= last
        return has_ends & (state.n_filled + batch < most), ending & state.turns.trusted

    def _ask_predictions(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        if context.n_obj == 1:  # which has no front to fill
            return Batch.of(state.archive.points.x[:1]), state
        made = continuation.predictions(
            key, state.archive, self.pop_size // 2, _ANCHORED, 0, context
        )
        return Batch.of(made.x), state

    def _tell_predictions(
        self, key: Array, state: State, born: Population, context: Context
    ) -> State:
        if context.n_obj == 1 or _is_dense(state, context):
            return state
        archive = archives.admitted(state.archive, born, RAW, self.tolerance, context)
        return state._replace(archive=archive, n_filled=state.n_filled + len(born))

    # The fallback.

    def _theirs(self, state: State, context: Context) -> Context:
        """Its budget is what it has had, and all that is left."""
        spent = state.turns.fallback_evals + self.pop_size
        budget = spent + context.max_evals - context.n_evals
        return dataclasses.replace(context, n_evals=spent, max_evals=budget, jacobian=None)

    def _their_answer(self, key: Array, state: State, context: Context) -> Population:
        answer = self._other.select(key, state.fallback, self._theirs(state, context))
        return answer[order(~answer.valid, size=min(len(answer), self.pop_size))]

    def _review(self, key: Array, state: State, halfway: Population, context: Context) -> State:
        """End a turn: take in what the fallback found, and see how much the front has gained."""
        multistart, turns, fallback = state.multistart, state.turns, state.fallback
        tested = archives.tested(state.archive, halfway)

        def merged() -> Archive:
            theirs = self._their_answer(key, state, context)
            return archives.admitted(tested, theirs, RAW, self.tolerance, context, shared=True)

        archive = either(turns.falling_back, merged, lambda: tested)
        now = _searched(archive, multistart, archive.front)
        gain = _gain(state.before, now, archive.scale)
        limits = _MIXED_SHARES if is_mixed(context) else (0.0, 1.0)
        limits = _DENSE_SHARES if _is_dense(state, context) else limits
        ended = multistart.n_ended > (self._n + context.n_obj if context.n_obj > 1 else 0)
        following = turns.after(gain, ended, limits, context)
        if not self.accepts_other_points:  # so it can learn of the searches only at its start
            best, inner = multistart.searches.best, self._theirs(state, context)
            fallback = either(
                following.falling_back & (turns.fallback_evals == 0),
                lambda: self._other.init(
                    key, best.join(archive.points[: self.pop_size - self._n]), inner
                ),
                lambda: state.fallback,
            )
        # To improve on a point where no search has been says nothing against the gradients.
        unsearched = following.falling_back & (archive.status == RAW)
        before = _searched(archive, multistart, archive.front & ~unsearched)
        return state._replace(archive=archive, turns=following, before=before, fallback=fallback)

    def _news(self, state: State, n: int) -> tuple[Array, Array]:
        """Archived points that take the place of some of the fallback's batch, and a mask."""
        new = state.archive.points.valid & ~state.archive.shared
        rows = order(~new, size=n)
        return rows, new[rows] & (indices(n) < n // 2)

    def _ask_other(
        self, phase: Phase, key: Array, state: State, context: Context
    ) -> tuple[Batch, State]:
        (x, counts), fallback = phase.ask(key, state.fallback, self._theirs(state, context))
        if self.accepts_other_points:
            counts &= ~self._news(state, len(x))[1]
        turns = state.turns._replace(fallback_evals=state.turns.fallback_evals + count(counts))
        return Batch(x, counts), state._replace(fallback=fallback, turns=turns)

    def _tell_other(
        self, phase: Phase, key: Array, state: State, born: Population, context: Context
    ) -> State:
        archive = state.archive
        if self.accepts_other_points:
            rows, given = self._news(state, len(born))
            born = born.replace(given, archive.points[rows])
            told = (given & (rows == indices(len(archive.points))[:, None])).any(axis=-1)
            archive = archive._replace(shared=archive.shared | told)
        fallback = phase.tell(key, state.fallback, born, self._theirs(state, context))
        return state._replace(fallback=fallback, archive=archive)


def _is_dense(state: State, context: Context) -> bool:
    """Whether the fallback's archive covers all sets better than secants would."""
    return isinstance(state.fallback, archive_mode.State) and context.n_obj > 1


def _searched(archive: Archive, multistart: Multistart, rows: Array) -> Population:
    """These rows of the archive, and the best points of the searches that are not behind it."""
    best = without_designs(multistart.searches.best)
    ahead = archives.gaps(best, archive.points, archive.scale) <= 0
    return without_designs(archive.points).keep(rows).join(best.keep(ahead))


def _gain(before: Population, now: Population, scale: Array) -> Array:
    """The mean gap by which an earlier front has fallen behind, if that is more than rounding."""
    mask = before.least_violating & (archives.gaps(before, before, scale) <= 0)
    total = jnp.clip(archives.gaps(before, now, scale), 0, 1).sum(where=mask)
    gain = divide(total, count(mask).astype(total.dtype))
    return jnp.where(gain > _LEAST_GAIN[before.f.shape[1] > 1], gain, 0)
