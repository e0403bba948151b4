"""Piton: jmmo's own solver for many variables. `docs/piton.md` has the design and an ablation.

One local search at a time converges to a point of a Pareto set. Each of its iterations takes finite
differences in every variable, and then searches along a few lines. The rest of the set is
interpolated between the converged points.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, Phase, recipe, switch
from jmmo.algorithms.large_scale.piton import front, local_search, schedule
from jmmo.algorithms.large_scale.piton.interpolation import Coordinates, Labelled
from jmmo.algorithms.large_scale.piton.local_search import TRIALS, Scalarisation, Search
from jmmo.algorithms.large_scale.piton.mechanisms import Mechanisms
from jmmo.algorithms.large_scale.piton.probing import WIDE, Probes
from jmmo.algorithms.large_scale.piton.schedule import Schedule
from jmmo.algorithms.scaling import spread, to_box
from jmmo.kernels import random
from jmmo.kernels.forms import either
from jmmo.kernels.ordering import argmin, indices
from jmmo.kernels.pairwise import extent
from jmmo.operators.population import Population, evaluated

# All runs take the same phases in the same order, so that they stay level on an accelerator.
_PROBE, _LINE_SEARCH, _RIDGE_TEST, _START, _INTERPOLATE, _SAMPLE = np.arange(6, dtype=np.int32)

# The least gain that is progress, in extents of the front. A restart need only find its basin.
_LEAST_GAIN_OF_RESTART, _LEAST_GAIN = 1e-3, 1e-5

# Batches of interpolation: the budget over this divisor, within these numbers. A few keep the
# archive and its scale fresh on the way, and those at the end fill the front.
_BETWEEN_DIVISOR, _MOST_BETWEEN = 30, 100
_FINAL_DIVISOR, _FINAL_RANGE = 10, (2, 40)
_LAST_SAMPLE = 0.5  # of the budget: objectives that still have no scale are flat

# With so few evaluations a variable, searches cannot converge, and a lucky start counts. The sample
# then ends with designs that are all low, all in the middle, all high, and so on between.
_SCANT, _LEVELS = 25, 9


class State(NamedTuple):
    search: Search
    probes: Probes
    schedule: Schedule
    coordinates: Coordinates
    archive: Labelled
    near: Array  # the converged point nearest to a restart that is being judged
    child_niches: Array  # of the children under way
    stage: Array | np.int32  # the next phase, unless an interpolation comes between
    interpolations: Array  # batches of them so far


# The fields that checkpoints know by another name.
STORED_NAMES: dict[type, dict[str, str]] = {
    State: {"search": "climber", "probes": "sweep", "schedule": "route", "coordinates": "bearings"}
    | {"child_niches": "brood", "interpolations": "woven"},
    Search: {"scalarisation": "aim", "last_gains": "hopes", "jumps": "leaps"},
    Schedule: {"converged": "trail", "n_converged": "laid", "gaps": "behind", "niche": "camp"}
    | {"recent_gain": "unrest", "restarting": "scouting", "ending": "leaving"}
    | {"iterations": "sweeps", "restart_iterations": "scouted"},
    Coordinates: {"variables": "pivots", "extremes": "rims"},
    Labelled: {"niche": "camp"},
}


@recipe
class Piton(Algorithm):
    """Converges to a few points of each Pareto set, and predicts the rest of the set from those.

    jmmo's own solver for about 50 to 5,000 variables. An iteration probes every variable twice, so
    it needs a budget of 3 evaluations a variable or more. It returns at most `pop_size` points,
    and evaluates at most so many at a time, or 16 if that is more.

    Attributes:
        scouts: Whether it restarts from random points once its searches gain little, to look for
            further sets, up to 8 in all.
    """

    accepts_other_points = False

    scouts: bool = switch(True, False)

    def memory(self, n_var: int, n_obj: int) -> int:
        return 25 * self.pop_size**2 + (10 * self.pop_size + 400 + 6 * n_obj) * (n_var + n_obj)

    def sample(self, key: Array, context: Context) -> Array:
        x = super().sample(key, context)
        level = indices(len(x))[::-1, None] / (_LEVELS - 1)
        scant = (level <= 1) & _is_scant(context) & (len(x) > 2 * _LEVELS)
        return jnp.where(scant, to_box(level, context), x)

    def init(self, key: Array, population: Population, context: Context) -> State:
        """The first probes go from a balanced point to both bounds of each variable."""
        ideal = extent(population.f, population.least_violating)[0]
        scale = spread(population, evaluated(population), jnp.ones(()))
        x, worst = population.x, ((population.f - ideal) / scale).max(axis=-1)
        # In a corner, variables often cancel each other's effects, which probes then miss.
        corner = _is_scant(context) & ((x == context.lower) | (x == context.upper)).all(axis=-1)
        start = argmin(population.violation, jnp.where(corner, jnp.inf, worst))
        slots, zero = 3 * self.pop_size // 2 + 1, jnp.int32(0)
        return State(
            local_search.init(population[start], Scalarisation(scale, ideal, jnp.zeros(()))),
            Probes.of(WIDE, jnp.stack([context.lower, context.upper]), context),
            Schedule.blank(population),
            Coordinates.blank(ideal, scale),
            Labelled(population.resize(slots), jnp.zeros(slots, jnp.int32)),
            near=zero,
            child_niches=jnp.zeros(self._half, jnp.int32),
            stage=zero,
            interpolations=zero,
        )

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self._ask_probes, self._tell_probes),
            Phase(self._ask_trials, self._tell_trials),
            Phase(self._ask_halfway, self._tell_halfway),
            Phase(self._ask_starts, self._tell_starts),
            Phase(self._ask_children, self._tell_children),
            Phase(self._ask_sample, self._tell_sample),
        )

    def phase(self, state: State, context: Context) -> Array:
        """Interpolations come between iterations, evenly over the run, and then end it."""
        batches = context.max_evals / self._half
        due = jnp.minimum(batches / _BETWEEN_DIVISOR, _MOST_BETWEEN) * state.schedule.iterations
        due /= schedule.iterations_in_all(context)
        between = (state.stage == _PROBE) & (state.probes.done == 0) & (state.interpolations < due)
        last = jnp.maximum(jnp.clip(batches / _FINAL_DIVISOR, *_FINAL_RANGE) * self._half, TRIALS)
        ending = context.max_evals - context.n_evals <= last
        # A first sample without two different values leaves the scale at its stand-in.
        best, blind = state.search.best, (state.coordinates.scale == 1).all()
        lost = blind & (~best.valid | (evaluated(best) & (context.progress < _LAST_SAMPLE)))
        return jnp.select([lost, between | ending], [_SAMPLE, _INTERPOLATE], state.stage)

    def select(self, key: Array, state: State, context: Context) -> Population:
        known = state.archive.join(_searched(state))
        return front.chosen(known, self.pop_size, state.coordinates.scale)

    @property
    def _half(self) -> int:
        return self.pop_size // 2

    def _mechanisms(self) -> Mechanisms:
        return Mechanisms() if self.scouts else Mechanisms(restarts=0)

    def _ask_sample(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Anywhere until an evaluation succeeds, and then around it, in few variables or many."""
        best, x = state.search.best, super().sample(key, context)
        share = float(context.n_var) ** -random.uniform(~key, (len(x), 1))
        kept = best.valid & (random.uniform(random.fold_in(key, 0), x.shape) > share)
        return Batch.of(jnp.where(kept, best.x, x)), state

    def _tell_sample(self, key: Array, state: State, tried: Population, context: Context) -> State:
        return self.init(key, tried.join(state.search.best[None]), context)

    def _ask_probes(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        n = math.ceil(context.n_var / math.ceil(context.n_var / self._half))
        return state.probes.batch(state.search.best.x, n), state

    def _tell_probes(self, key: Array, state: State, tried: Population, context: Context) -> State:
        probes, coordinates = state.probes.after(tried), state.coordinates
        complete, first = probes.done >= context.n_var, state.schedule.iterations == 0
        coordinates = either(
            complete & first & (self._mechanisms().position_variables > 0),
            lambda: coordinates.with_variables(probes.probed, state.search.best),
            lambda: coordinates,
        )
        stage = jnp.where(complete, _LINE_SEARCH, _PROBE)
        aim = either(
            complete & first & ~coordinates.held,
            lambda: schedule.scalarisation(state.schedule, coordinates),
            lambda: state.search.scalarisation,
        )
        search = state.search._replace(scalarisation=aim)
        return state._replace(search=search, probes=probes, coordinates=coordinates, stage=stage)

    def _ask_trials(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        free, mechanisms = state.coordinates.free(context), self._mechanisms()
        x, search = local_search.trials(key, state.search, state.probes, free, mechanisms, context)
        return Batch.of(x), state._replace(search=search)

    def _tell_trials(self, key: Array, state: State, tried: Population, context: Context) -> State:
        least_gain = jnp.where(state.schedule.restarting, _LEAST_GAIN_OF_RESTART, _LEAST_GAIN)
        search = local_search.after(state.search, state.probes.kind, tried, least_gain, context)
        plan = state.schedule._replace(ending=schedule.is_over(state.schedule, search, context))
        return state._replace(search=search, schedule=plan, stage=_RIDGE_TEST)

    def _ask_halfway(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        plan, x = state.schedule, state.search.best.x
        judged = plan.ending & plan.restarting
        near = either(
            judged, lambda: schedule.nearest_converged(plan, x, context), lambda: state.near
        )
        halfway = (x + plan.converged.points.x[near]) / 2
        return Batch(halfway[None], judged[None]), state._replace(near=near)

    def _tell_halfway(self, key: Array, state: State, point: Population, context: Context) -> State:
        def onward() -> Schedule:
            known = state.archive.points, state.coordinates.scale
            plan = schedule.with_converged(state.schedule, state.search, state.near, point, *known)
            return schedule.with_next(plan, self._mechanisms(), context)

        plan = either(state.schedule.ending, onward, lambda: state.schedule)
        return state._replace(schedule=plan, stage=_START)

    def _ask_starts(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        plan, here = state.schedule, state.search.best
        known = state.archive, self._mechanisms().slopes, state.coordinates
        x = either(
            plan.ending,
            lambda: schedule.starts(key, plan, here, *known, context),
            lambda: jnp.tile(here.x, (TRIALS, 1)),
        )
        return Batch(x, jnp.full(TRIALS, plan.ending)), state

    def _tell_starts(self, key: Array, state: State, tried: Population, context: Context) -> State:
        plan, coordinates = state.schedule, state.coordinates
        key_hints, key_probes = random.split(key)
        search = either(
            plan.ending,
            lambda: schedule.next_search(plan, tried, coordinates, state.search.jumps),
            lambda: state.search,
        )
        hinted = random.integers(key_hints, jnp.minimum(plan.n_converged, schedule.KEPT))
        hints, free = plan.converged.points.x[hinted], coordinates.free(context)
        probes = local_search.next_probes(
            key_probes, search, hints, free, self._mechanisms(), context
        )
        plan = plan._replace(
            iterations=plan.iterations + 1,
            restart_iterations=plan.restart_iterations + plan.restarting,
        )
        return state._replace(search=search, probes=probes, schedule=plan, stage=_PROBE)

    def _ask_children(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        sources, slopes = (state.archive, state.schedule.converged), self._mechanisms().slopes
        x, niches = front.children(key, *sources, self._half, slopes, state.coordinates, context)
        return Batch.of(x), state._replace(child_niches=niches)

    def _tell_children(self, key: Array, state: State, born: Population, context: Context) -> State:
        known = state.archive, _searched(state), Labelled(born, state.child_niches)
        archive, coordinates = front.admitted(
            *known, state.schedule.gaps, state.coordinates, context
        )
        done = state.interpolations + 1
        return state._replace(archive=archive, coordinates=coordinates, interpolations=done)


def _is_scant(context: Context) -> Array:
    return context.max_evals < _SCANT * context.n_var


def _searched(state: State) -> Labelled:
    """The converged points, and that of the present search unless it is a restart."""
    present = state.search.best[None].keep(~state.schedule.restarting[None])
    return state.schedule.converged.join(Labelled(present, state.schedule.niche[None]))
