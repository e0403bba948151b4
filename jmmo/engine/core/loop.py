"""The loop over a run's generations.

The budget is a traced value, batches may be of any cost, and where a run pauses never changes its
numbers. So this is a `while_loop`, within which an accelerator scans blocks of generations.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo._jit import shared
from jmmo.algorithms import Algorithm
from jmmo.engine.core import steps
from jmmo.engine.core.task import FINISHED, LoopState, Task
from jmmo.kernels.forms import accelerated, across_runs

BLOCK = 8  # generations in one scan


def advance(task: Task, run: LoopState, until: Array) -> LoopState:
    """Run generations until `until` evaluations are spent or the run is over."""
    if accelerated():
        return _in_lockstep(task, run, until)
    phases = [functools.partial(steps.generation, task, phase=i) for i in range(task.n_phases)]
    if task.passes(0):  # its steps are so cheap that the copies which a branch makes would show
        phases[0] = functools.partial(
            lax.while_loop, lambda run: _going(run, until) & (run.phase == 0), phases[0]
        )
    return lax.while_loop(
        lambda run: _going(run, until), lambda run: lax.switch(run.phase, phases, run), run
    )


def step(task: Task, run: LoopState) -> LoopState:
    """One generation, or none if the run is over."""
    phases = [functools.partial(steps.generation, task, phase=i) for i in range(task.n_phases)]
    return lax.switch(run.phase - FINISHED, [lambda run: run, *phases], run)


def _going(run: LoopState, until: Array) -> Array:
    return (run.phase != FINISHED) & (run.spent < until)


def _in_lockstep(task: Task, run: LoopState, until: Array) -> LoopState:
    """`advance` for runs under `vmap`, which take every loop and branch together.

    The host waits for the device at each decision. So generations go in blocks for as long as no
    run can end within one, and only the last few are tested and masked one at a time.
    """
    rows = steps.batch_sizes(task, run)
    generation = functools.partial(shared, steps.generation, task)  # one trace for both loops

    def block(run: LoopState) -> LoopState:
        return lax.scan(lambda run, _: (generation(run, phase=0), None), run, length=BLOCK)[0]

    def near_an_end(run: LoopState) -> Array:
        left = jnp.minimum(until + rows[0] - 1, task.max_evals) - run.n_evals
        idled = run.generation + BLOCK >= task.max_evals + steps.IDLE_LIMIT
        return (run.phase == FINISHED) | (left < BLOCK * rows[0]) | idled

    def next_phase(run: LoopState) -> Array:
        """That of the run furthest behind, so that runs in the same order of phases stay level."""
        lag = ~run.generation % (2**30 // len(rows))  # which leaves room for the phase below it
        priority = jnp.where(_going(run, until), lag * len(rows) + run.phase, -1)
        return across_runs(priority) % len(rows)

    def masked(run: LoopState, phase: int) -> LoopState:
        due = _going(run, until) & (run.phase == phase)

        def kept(new: Array, old: Array) -> Array:
            """Written in place, or every branch would have to copy the array."""
            return old if new is old else jnp.where(due, lax.optimization_barrier(new), old)

        return jax.tree.map(kept, generation(run, phase=phase), run)

    if len(rows) == 1 and type(task.algorithm).phase is Algorithm.phase:  # only the budget ends it
        run = lax.while_loop(lambda run: ~across_runs(near_an_end(run)), block, run)
    phases = [functools.partial(masked, phase=i) for i in range(len(rows))]
    return lax.while_loop(
        lambda run: across_runs(_going(run, until)),
        lambda run: lax.switch(next_phase(run), phases, run),
        run,
    )
