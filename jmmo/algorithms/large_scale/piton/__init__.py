"""Piton: jmmo's own solver for many variables. `docs/piton.md` has the design and an ablation."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, Phase, recipe, switch
from jmmo.algorithms.large_scale.piton import climbing, front, route
from jmmo.algorithms.large_scale.piton.climbing import STRIDES, Aim, Climber
from jmmo.algorithms.large_scale.piton.design import Design
from jmmo.algorithms.large_scale.piton.route import Route
from jmmo.algorithms.large_scale.piton.sweeping import WIDE, Sweep
from jmmo.algorithms.large_scale.piton.trail import Bearings, Marked
from jmmo.algorithms.scaling import spread
from jmmo.kernels import random
from jmmo.kernels.forms import either
from jmmo.kernels.ordering import argmin
from jmmo.kernels.pairwise import extent
from jmmo.operators.population import Population

# All runs take the same phases in the same order, so that they stay level on an accelerator.
_PROBE, _STRIDE, _SETTLE, _HOP, _WEAVE = np.arange(5, dtype=np.int32)
_WORTHWHILE = 1e-3, 1e-5  # the least gain that counts for a scout and another, in front extents


class State(NamedTuple):
    climber: Climber
    sweep: Sweep
    route: Route
    bearings: Bearings
    archive: Marked
    near: Array  # the anchor nearest to a scout that is being judged
    brood: Array  # the camps of the children under way
    stage: Array | np.int32  # the next phase, unless a weave comes between
    woven: Array  # weaves so far


@recipe
class Piton(Algorithm):
    """Climbs to a few points of each Pareto set, and predicts the rest of the set from those.

    jmmo's own solver for about 50 to 5,000 variables. A step of a climb probes every variable
    twice, so it needs a budget of 10 evaluations a variable or more. It returns at most
    `pop_size` points, and evaluates at most so many at a time, or 16 if that is more.

    Attributes:
        scouts: Whether it looks for further sets, up to 8 in all, once climbs gain little.
    """

    accepts_other_points = False

    scouts: bool = switch(True, False)

    def memory(self, n_var: int, n_obj: int) -> int:
        return 25 * self.pop_size**2 + (10 * self.pop_size + 400 + 6 * n_obj) * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        """The first sweep is a survey: from a balanced point, each variable to both its bounds."""
        ideal = extent(population.f, population.least_violating)[0]
        scale = spread(population, population.valid, jnp.ones(()))
        start = argmin(population.violation, ((population.f - ideal) / scale).max(axis=-1))
        slots, zero = 3 * self.pop_size // 2 + 1, jnp.int32(0)
        pivots = jnp.zeros(max(context.n_obj - 1, 1), jnp.int32)
        return State(
            climbing.setting_out(population[start], Aim(scale, ideal, jnp.zeros(()))),
            Sweep.of(WIDE, jnp.stack([context.lower, context.upper]), context),
            Route.blank(population),
            Bearings(
                pivots,
                jnp.array(False),
                ideal,
                scale,
                jnp.full((context.n_obj, len(pivots)), 0.5, scale.dtype),
            ),
            Marked(population.resize(slots), jnp.zeros(slots, jnp.int32)),
            near=zero,
            brood=jnp.zeros(self._half, jnp.int32),
            stage=zero,
            woven=zero,
        )

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self._ask_probes, self._tell_probes),
            Phase(self._ask_strides, self._tell_strides),
            Phase(self._ask_halfway, self._tell_halfway),
            Phase(self._ask_starts, self._tell_starts),
            Phase(self._ask_children, self._tell_children),
        )

    def phase(self, state: State, context: Context) -> Array:
        """Weaves come between sweeps, evenly over the run, and then end it."""
        weaves = context.max_evals / self._half
        due = jnp.minimum(weaves / 30, 100) * state.route.sweeps / route.sweeps_in_all(context)
        between = (state.stage == _PROBE) & (state.sweep.done == 0) & (state.woven < due)
        last = jnp.maximum(jnp.clip(weaves / 10, 2, 40) * self._half, STRIDES)
        ending = context.max_evals - context.n_evals <= last
        return jnp.where(between | ending, _WEAVE, state.stage)

    def select(self, key: Array, state: State, context: Context) -> Population:
        known = state.archive.join(_climbed(state))
        return front.chosen(known, self.pop_size, state.bearings.scale)

    @property
    def _half(self) -> int:
        return self.pop_size // 2

    def _design(self) -> Design:
        return Design() if self.scouts else Design(scouting=0)

    def _ask_probes(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        n = math.ceil(context.n_var / math.ceil(context.n_var / self._half))
        return state.sweep.probes(state.climber.best.x, n), state

    def _tell_probes(self, key: Array, state: State, probes: Population, context: Context) -> State:
        sweep, bearings = state.sweep.after(probes), state.bearings
        complete = sweep.done >= context.n_var
        bearings = either(
            complete & (state.route.sweeps == 0) & (self._design().pivots > 0),
            lambda: bearings.surveyed(sweep.probed, state.climber.best),
            lambda: bearings,
        )
        stage = jnp.where(complete, _STRIDE, _PROBE)
        return state._replace(sweep=sweep, bearings=bearings, stage=stage)

    def _ask_strides(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        free, design = state.bearings.free(context), self._design()
        x, climber = climbing.strides(key, state.climber, state.sweep, free, design, context)
        return Batch.of(x), state._replace(climber=climber)

    def _tell_strides(self, key: Array, state: State, tried: Population, context: Context) -> State:
        worthwhile = jnp.where(state.route.scouting, *_WORTHWHILE)
        climber = climbing.after(state.climber, state.sweep.kind, tried, worthwhile, context)
        way = state.route._replace(leaving=route.is_over(state.route, climber, context))
        return state._replace(climber=climber, route=way, stage=_SETTLE)

    def _ask_halfway(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        way, x = state.route, state.climber.best.x
        judged = way.leaving & way.scouting
        near = either(judged, lambda: route.neighbour(way, x, context), lambda: state.near)
        halfway = (x + way.trail.points.x[near]) / 2
        return Batch(halfway[None], judged[None]), state._replace(near=near)

    def _tell_halfway(self, key: Array, state: State, point: Population, context: Context) -> State:
        def onward() -> Route:
            known = state.archive.points, state.bearings.scale
            way = route.settled(state.route, state.climber, state.near, point, *known)
            return route.planned(way, self._design(), context)

        way = either(state.route.leaving, onward, lambda: state.route)
        return state._replace(route=way, stage=_HOP)

    def _ask_starts(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        way, here, slopes = state.route, state.climber.best, self._design().slopes
        x = either(
            way.leaving,
            lambda: route.starts(key, way, here, state.archive, slopes, state.bearings, context),
            lambda: jnp.tile(here.x, (STRIDES, 1)),
        )
        return Batch(x, jnp.full(STRIDES, way.leaving)), state

    def _tell_starts(self, key: Array, state: State, tried: Population, context: Context) -> State:
        way, bearings, (key_hints, key_sweep) = state.route, state.bearings, random.split(key)
        climber = either(
            way.leaving,
            lambda: route.departed(way, tried, bearings, state.climber.leaps),
            lambda: state.climber,
        )
        hints = way.trail.points.x[random.integers(key_hints, jnp.minimum(way.laid, route.ANCHORS))]
        free, design = bearings.free(context), self._design()
        sweep = climbing.next_sweep(key_sweep, climber, hints, free, design, context)
        way = way._replace(sweeps=way.sweeps + 1, scouted=way.scouted + way.scouting)
        return state._replace(climber=climber, sweep=sweep, route=way, stage=_PROBE)

    def _ask_children(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        sources, slopes = (state.archive, state.route.trail), self._design().slopes
        x, brood = front.children(key, *sources, self._half, slopes, state.bearings, context)
        return Batch.of(x), state._replace(brood=brood)

    def _tell_children(self, key: Array, state: State, born: Population, context: Context) -> State:
        known = state.archive, _climbed(state), Marked(born, state.brood)
        archive, bearings = front.admitted(*known, state.route.behind, state.bearings, context)
        return state._replace(archive=archive, bearings=bearings, woven=state.woven + 1)


def _climbed(state: State) -> Marked:
    """The anchors, and the climber unless it is a scout."""
    climber = state.climber.best[None].keep(~state.route.scouting[None])
    return state.route.trail.join(Marked(climber, state.route.camp[None]))


STORED_NAMES: dict = {}
