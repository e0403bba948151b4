"""One local search: sequential quadratic programming with a limited-memory BFGS model.

It minimises the largest of `(f - target) / scale` within the constraints and the box. Each
iteration evaluates one point with its Jacobian. Lengths are in the unit cube.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Context, Linearised
from jmmo.algorithms.descent import subproblem
from jmmo.algorithms.scaling import to_box, to_unit
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population, evaluated
from jmmo.operators.quasi_newton import Memory, times

LEAST_WEIGHT = 1e-3  # of an objective, so that none goes unheeded at the front's ends

# The model.
_DEPTH, _DEEP = 10, 20  # of the memory; the latter for the numbers of variables below
_DEEP_FOR = range(33, 5000)  # fewer fill it with stale pairs, and more make it slow
_LEAST_CURVATURE = 0.3  # of the model's along a step: Powell's damping
_LEAST_SLOPE = 1e-6  # that the first model assumes, in scales for each width of the box

# The subproblem.
_MOST_MULTIPLIER = 1e3  # in the objectives' slope over its row's: rows may contradict each other
_MARGIN, _OVERSHOOT = 8, 0.05  # aimed inside a constraint: roundings, and a share of its violation

# Steps.
_FIRST_RADIUS, _MOST_RADIUS = 0.05, 0.5  # of any variable; a short first step keeps to its basin
_GROWTH, _SHRINKING = 3.0, 0.3  # of the radius, from the last step's length
_PENALTY = 1.5  # of a violated constraint, in multipliers
_SLACK = 0.5  # the share of recent gains that a step may lose, as along a curved constraint
_PATIENCE, _PATIENCE_OF_AGE = 2, 0.07  # iterations without a gain; and a share of all so far
_HOPE = 3  # times that, while the model still expects one


class Search(NamedTuple):
    best: Population  # a single point, feasible if any was
    target: Array
    scale: Array

    x: Array  # the iterate
    linear: Linearised  # there, with scaled objectives
    memory: Memory
    diagonal: Array  # of the inverse Hessian that the memory corrects
    multipliers: Array  # of the rows, and then of any bounds
    penalties: Array  # of the constraints and equalities

    trial: Array  # the point to evaluate
    step: Array  # to it
    bend: Array  # what that step does to the model's gradient
    radius: Array
    slack: Array

    age: Array  # iterations so far
    idle: Array  # and since it last gained
    banked: Array  # what it has gained in those
    going: Array
    converged: Array


def begun(x: Array, target: Array, scale: Array, context: Context) -> Search:
    """A search that is to evaluate `x` first."""
    n, m, rows = _sizes(context)
    zero, vector, never = jnp.zeros((), x.dtype), jnp.zeros(n, x.dtype), jnp.int32(0)
    multipliers = jnp.zeros(rows + n * (n <= subproblem.BOUNDS_AS_ROWS), x.dtype).at[:m].set(1 / m)
    return Search(
        Population(x, target, zero + jnp.inf),
        target,
        scale,
        x,
        Linearised(jnp.zeros(rows, x.dtype), jnp.zeros((rows, n), x.dtype)),
        Memory.blank(_DEEP if n in _DEEP_FOR else _DEPTH, vector),
        vector,
        multipliers,
        penalties=multipliers[m:rows],
        trial=x,
        step=vector,
        bend=vector,
        radius=zero + _FIRST_RADIUS,
        slack=zero,
        age=never,
        idle=never,
        banked=zero,
        going=jnp.array(True),
        converged=jnp.array(False),
    )


def level(search: Search, f: Array) -> Array:
    """What it minimises, given objectives."""
    return _largest((f - search.target) / search.scale)


def after(search: Search, tried: Population, least_gain: Array, context: Context) -> Search:
    """The search once its trial has a value and a Jacobian, with its next trial."""
    (_, m, rows), first = _sizes(context), search.age == 0
    units, old = jnp.pad(search.scale, (0, rows - m), constant_values=1), search.linear
    new = Linearised(tried.aux.values, tried.aux.gradients / units[:, None])
    tried = Population(tried.x, tried.f, tried.violation)
    fine = evaluated(tried)

    gain = -_rise(search, old.values, new.values, context)
    accepted = fine & (first | (gain + search.slack >= 0))
    gain = jnp.where(accepted & ~first, gain, 0)
    change = times((new.gradients - old.gradients).T, search.multipliers[:rows])
    search = _learnt(search, change, fine & ~first)

    best = search.best
    lower = _largest_rise(search, best.f, tried.f) < 0
    better = fine & jnp.where(
        tried.violation == best.violation, lower, tried.violation < best.violation
    )
    length = abs(search.step).max()
    radius = jnp.where(accepted, jnp.maximum(search.radius, _GROWTH * length), _SHRINKING * length)
    banked = search.banked + gain
    gained = first | (banked > least_gain)
    x, linear = _chosen(accepted, (tried.x, new), (search.x, old))
    steepest = jnp.maximum(abs(new.gradients[:m]).max(), _LEAST_SLOPE)
    search = search._replace(
        best=best.replace(better, tried),
        x=x,
        linear=linear,
        diagonal=jnp.where(first, _FIRST_RADIUS / steepest, search.diagonal),
        radius=jnp.where(first, search.radius, jnp.minimum(radius, _MOST_RADIUS)),
        slack=_SLACK * (search.slack + gain),
        age=search.age + 1,
        idle=jnp.where(gained, 0, search.idle + 1),
        banked=jnp.where(gained, 0, banked),
    )
    search = _with_trial(search, context)

    hopeful = times(search.step, search.bend) > least_gain
    patience = (_PATIENCE + _PATIENCE_OF_AGE * search.age) * jnp.where(hopeful, _HOPE, 1)
    still = ~(abs(search.step).max() > jnp.finfo(x.dtype).eps)
    waiting = accepted & (tried.violation > 0) & (search.idle < 2 * patience)
    over = still | ((search.idle >= patience) & ~waiting) | ~search.best.valid
    return search._replace(going=~over, converged=over & (search.best.violation == 0))


def _sizes(context: Context) -> tuple[int, int, int]:
    """The Jacobian's columns, its rows of objectives, and all its rows."""
    assert context.jacobian is not None
    n = context.n_var - context.space.extra + context.space.circles
    return n, context.n_obj, context.n_obj + sum(context.jacobian[1:])


def _equalities(context: Context) -> Any:
    """Which rows are."""
    assert context.jacobian is not None
    rows = _sizes(context)[2]
    return np.arange(rows) >= rows - context.jacobian.n_equalities


def _largest(excess: Array) -> Array:
    return (1 - len(excess) * LEAST_WEIGHT) * excess.max() + LEAST_WEIGHT * excess.sum()


def _excess(search: Search, f: Array) -> Array:
    """By how much each scaled objective trails the largest."""
    excess = (f - search.target) / search.scale
    return excess - excess.max()


def _largest_rise(search: Search, f: Array, to: Array) -> Array:
    """Of `level`. Made of differences, so that a far target hides no small gain."""
    excess = _excess(search, f)
    return _largest(excess + (to - f) / search.scale) - _largest(excess)


def _rise(search: Search, values: Array, to: Array, context: Context) -> Array:
    """Of the merit: the level, and each violation times its penalty."""
    m, equal = context.n_obj, _equalities(context)
    before, then = (jnp.where(equal, abs(each), jnp.maximum(each, 0))[m:] for each in (values, to))
    return _largest_rise(search, values[:m], to[:m]) + (search.penalties * (then - before)).sum()


def _learnt(search: Search, change: Array, usable: Array) -> Search:
    """With the last step in its memory, also if that step was taken back."""
    step, bend = search.step, search.bend
    if len(step) > subproblem.BOUNDS_AS_ROWS:  # the model is of the variables that are not held
        change, bend = (step != 0) * change, (step != 0) * bend
    expected, curved = times(step, bend), times(step, change)
    flat = curved < _LEAST_CURVATURE * expected
    share = jnp.where(flat, divide((1 - _LEAST_CURVATURE) * expected, expected - curved), 1)
    change = share * change + (1 - share) * bend
    curved, diagonal = times(step, change), search.diagonal
    diagonal *= divide(curved, times(change**2, diagonal))
    # The diagonal of the BFGS update (Gilbert and Lemarechal, Math. Program. 45, 1989).
    hessian = divide(jnp.ones(()), diagonal)
    kept = 1 - divide(hessian * step**2, times(hessian, step**2))
    diagonal = divide(jnp.ones(()), hessian * kept + divide(change**2, curved))
    usable &= curved > jnp.finfo(step.dtype).tiny ** 0.5
    usable &= ((diagonal > 0) & (diagonal < jnp.inf)).all()
    new, old = (search.memory.after(step, change), diagonal), (search.memory, search.diagonal)
    memory, diagonal = _chosen(usable, new, old)
    return search._replace(memory=memory, diagonal=diagonal)


def _with_trial(search: Search, context: Context) -> Search:
    """The model's best step, cut to the radius."""
    (n, m, rows), u = _sizes(context), to_unit(search.x, context)
    ordered = n - context.space.circles
    low, high = (
        jnp.pad(room[:ordered], (0, n - ordered), constant_values=1) for room in (u, 1 - u)
    )
    values, gradients = search.linear
    norms = jnp.sqrt((gradients**2).sum(axis=-1))
    inside = _MARGIN * jnp.finfo(u.dtype).eps * norms + _OVERSHOOT * jnp.maximum(values, 0)
    values = jnp.where(_equalities(context), values, values + inside)
    values = values.at[:m].set(_excess(search, search.linear.values[:m]))
    most = _MOST_MULTIPLIER * divide(jnp.maximum(norms[:m].max(), _LEAST_SLOPE), norms)
    program = subproblem.Rows(
        values,
        gradients,
        search.multipliers[:rows],
        jnp.where(_equalities(context), -most, 0).at[:m].set(LEAST_WEIGHT),
        most.at[:m].set(jnp.inf),
    )
    model = subproblem.Model(search.memory, search.diagonal, m)
    step, pull, multipliers = subproblem.solved(
        model, program, search.multipliers[rows:], -low, high
    )

    share = jnp.minimum(divide(search.radius, abs(step).max()), 1)
    step = jnp.clip(jnp.nan_to_num(share * step), -low, high)
    trial = jnp.where(
        _moved(step, context), to_box(context.space.stepped(u, step), context), search.x
    )
    needed = _PENALTY * abs(multipliers[m:rows])
    return search._replace(
        trial=trial,
        step=step,
        bend=-share * pull,
        multipliers=multipliers,
        penalties=jnp.maximum(needed, (search.penalties + needed) / 2),
    )


def _moved(step: Array, context: Context) -> Array:
    """Which coordinates of a point a step changes."""
    space, n = context.space, len(step) - context.space.circles
    return jnp.concatenate([step[:n], jnp.zeros(sum(space.options)), step[n:], step[n:]]) != 0


def _chosen(flag: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), new, old)
