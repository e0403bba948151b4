"""Surrogate: jmmo's own solver for costly evaluations. `docs/costly.md` has the design."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import (
    MOST_OUT,
    Algorithm,
    Batch,
    Context,
    Phase,
    number,
    recipe,
    size,
    switch,
)
from jmmo.algorithms.multimodal.atlas import Atlas
from jmmo.algorithms.scaling import to_box
from jmmo.algorithms.surrogate.data import Data, Standing, in_cube
from jmmo.algorithms.surrogate.fitting import Fit
from jmmo.algorithms.surrogate.search import next_point
from jmmo.kernels import random
from jmmo.kernels.forms import across_runs
from jmmo.kernels.ordering import indices, order
from jmmo.operators.population import Population

HANDOVER = 300  # evaluations, after which more of them gain Atlas about as much

_LEAST_SAMPLES = 10  # which show the ordinary range of the values, and so tell penalties from them
_SAMPLED = 8, 3  # one evaluation in so many, at least and at most; fewer would miss whole regions


class State(NamedTuple):
    data: Data
    pending: Fit
    handed_over: Array
    fallback: Any  # Atlas's state, which means nothing until then


@recipe
class Surrogate(Algorithm):
    """Fits a Gaussian process to each objective and constraint, and tries what promises most.

    The default solver for small budgets. It returns its whole front, and other regions that are as
    good. `pop_size` is that of Atlas, which takes over in a longer run.

    Attributes:
        tolerance: How far behind the front a separate region may lie and count as equally good,
            as a share of the front's extent.
        batch: How many designs are chosen at once. By default one for each of an executor's
            workers, and else 1, which needs the fewest evaluations.
        samples: How many space-filling designs come first. By default two more than there are
            variables and at least 10, within an eighth and a third of the evaluations before the
            handover.
        handover: The evaluations after which the fallback takes over. It is also how many are kept.
        fallback: The solver that goes on from there, or None to go on with the models.
    """

    _overlaps: ClassVar[bool] = True
    _reads_margins: ClassVar[bool] = True
    _spends_all: ClassVar[bool] = True
    _most_initial: ClassVar[int] = 500  # a step's time grows with the square of the data

    tolerance: float = number(0.02)
    batch: int | None = size(None)
    samples: int | None = size(None)
    handover: int = size(HANDOVER)
    fallback: str | None = switch("Atlas", None)

    @property
    def accepts_other_points(self) -> bool:
        return True

    def min_pop_size(self, n_obj: int) -> int:
        return self._atlas.min_pop_size(n_obj)

    def population_size(self, n_obj: int) -> int:
        return self.samples or _LEAST_SAMPLES

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = self.handover + self._most_initial + self.population_size(n_obj)
        own = 8 * rows**2 + 100_000 * (n_var + n_obj + 20)
        return own + (self._atlas.memory(n_var, n_obj) if self.fallback else 0)

    def sample(self, key: Array, context: Context) -> Array:
        """The middle of the box, and a Latin hypercube."""
        key_cells, key_within = random.split(key)
        shape = self.population_size(context.n_obj) - 1, context.n_var
        cells = jnp.argsort(random.bits(key_cells, shape), axis=0)
        u = (cells + random.uniform(key_within, shape)) / max(shape[0], 1)
        return to_box(jnp.pad(u, [(1, 0), (0, 0)], constant_values=0.5), context)

    def init(self, key: Array, population: Population, context: Context) -> State:
        data = Data(population).resize(len(population) + max(self.handover, self._batch))
        fallback = None
        if self.fallback:
            shapes = jax.eval_shape(self._handed_over, key, data, context)
            fallback = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
        return State(data, Fit.blank(data, context), jnp.array(False), fallback)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """One design after another. Each counts as out for the next."""
        none = state.data.points[:1].keep(jnp.array(False)).resize(min(self._batch, MOST_OUT))
        out = in_cube(none if context.out is None else context.out, context)

        def one(carry: tuple[Population, Fit], key: Array) -> tuple[Any, Array]:
            out, fit = carry
            point, fit = next_point(key, state.data, fit, out, self.tolerance, context)
            new = Population(point[None], out.f[:1], jnp.zeros_like(point[:1]))
            return (new.join(out[:-1]), fit), point

        with jax.default_matmul_precision("highest"):
            (_, fit), u = lax.scan(one, (out, state.pending), random.split(key, self._batch))
        return Batch.of(to_box(u, context)), state._replace(pending=fit)

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        data, new = state.data.added(children)
        smoothed = jnp.where(new[:, None], jnp.nan, state.pending.smoothed)
        state = state._replace(data=data, pending=state.pending._replace(smoothed=smoothed))
        if not self.fallback:
            return state
        due = (context.n_evals >= self.handover) & ~state.handed_over

        def begun() -> Any:
            new = self._handed_over(key, data, context)
            return jax.tree.map(lambda a, b: jnp.where(due, a, b), new, state.fallback)

        fallback = lax.cond(across_runs(due), begun, lambda: state.fallback)
        return state._replace(handed_over=state.handed_over | due, fallback=fallback)

    def phases(self) -> tuple[Phase, ...]:
        own = Phase(self.ask, self.tell)
        return (own, Phase(self._ask_atlas, self._tell_atlas)) if self.fallback else (own,)

    def phase(self, state: State, context: Context) -> Array:
        return state.handed_over.astype(jnp.int32)

    def select(self, key: Array, state: State, context: Context) -> Population:
        """After the handover, Atlas's answer and those of the data that still stand beside it."""
        points = _plain(state.data.points)
        judged, n = state.pending.denoised(points), len(points)
        unchecked = jnp.isnan(
            state.pending.smoothed[:, 0]
        )  # under noise, the last draws may be lucky
        judged = judged.keep(~unchecked | unchecked.all())
        if self.fallback:
            theirs = self._atlas.select(key, state.fallback, context).keep(state.handed_over)
            judged = judged.keep(~(state.handed_over & context.noisy))  # beside Atlas's means
            points, judged = points.join(theirs), judged.join(theirs)
        judged = in_cube(judged, context)
        good = Standing.of(judged).good(judged, self.tolerance, context)
        return points.keep(good | (indices(len(points)) >= n))

    def metrics(self, state: State, context: Context) -> dict[str, Array]:
        return {"unfitted": state.pending.n_unfitted}

    def _sized(self, n_var: int, max_evals: Any, workers: int) -> "Surrogate":
        """With the batch and the sample filled in, and no fallback beyond the budget."""
        batch, samples = self.batch or workers, max(n_var + 2, _LEAST_SAMPLES)
        if isinstance(max_evals, jax.core.Tracer):
            return dataclasses.replace(self, batch=batch, samples=self.samples or samples)
        least, most = (min(max_evals, self.handover) // n for n in _SAMPLED)
        samples = max(min(max(samples, least), most), 2)
        samples = self.samples or min(-(-samples // batch) * batch, max_evals)
        fallback = self.fallback if max_evals > self.handover else None
        return dataclasses.replace(self, batch=batch, samples=samples, fallback=fallback)

    @property
    def _batch(self) -> int:
        return self.batch or 1

    @property
    def _atlas(self) -> Atlas:
        return Atlas(pop_size=self.pop_size)

    def _handed_over(self, key: Array, data: Data, context: Context) -> Any:
        points = _plain(data.points)
        best = points[order(points.violation, Standing.of(points).gaps)]
        return self._atlas._continuing(
            key, points[: self.population_size(context.n_obj)], best, context
        )

    def _ask_atlas(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        batch, fallback = self._atlas.ask(key, state.fallback, context)
        return batch, state._replace(fallback=fallback)

    def _tell_atlas(self, key: Array, state: State, born: Population, context: Context) -> State:
        return state._replace(fallback=self._atlas.tell(key, state.fallback, _plain(born), context))


def _plain(points: Population) -> Population:
    return dataclasses.replace(points, aux=None)
