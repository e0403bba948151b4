"""A group of runs of a traceable problem: its programs, and its state between two calls of them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jmmo import _originals
from jmmo._jit import eagerly, out_shapes
from jmmo.engine.core import steps
from jmmo.engine.core.task import FINISHED, Final, LoopState, Task
from jmmo.engine.run import memory, stored_state
from jmmo.engine.run.job import Job
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.xla import batching, program_cache
from jmmo.engine.xla.batching import Single, Stacked
from jmmo.engine.xla.program_cache import Program


class Steps(NamedTuple):
    """What takes a group from its seeds to its answers."""

    start: Callable[[Any, Any], Any]  # of the task and the seeds
    advance: Callable[[Any, Any], Any]  # of the task with the evaluations to reach, and the runs
    finish: Callable[[Any, Any], Any]  # of the task and the runs
    metrics: Callable[[Any, Any], Any]  # likewise
    runs: Callable[[], Any]  # gives their shapes
    programs: list[Program]

    @property
    def footprint(self) -> int:
        """The bytes that the group takes on each device. This waits for the compiler."""
        with memory.watched():
            return max((program.footprint for program in self.programs), default=0)


def fused(job: Job, layout: Single, task: Any, seeds: Any) -> Steps:
    """The problem's functions are compiled into the loop over the generations."""
    get = functools.partial(program_cache.get, patches=_originals.patches())

    def program(step: batching.Step, *args: Any, tuning: program_cache.Tuning = "quick") -> Program:
        return get(job.placement, step, *args, layout=layout, tuning=tuning)

    def placed(shapes: Any) -> Any:
        spread = isinstance(layout, Stacked) and len(layout.devices) > 1
        sharding = seeds.sharding if spread else None
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), shapes
        )

    keys = program(steps.run_key, None, seeds)
    start = program(steps.start, task, placed(keys.out_info))
    runs, later = placed(start.out_info), _without_initial(job, task)
    advance = program(batching.advance, (later, np.int32(0)), runs, tuning="generation")
    finish = program(steps.finish, later.without_functions, runs)
    return Steps(
        lambda task, seeds: start(task, keys(None, seeds)),
        advance,
        lambda task, runs: finish(task.without_functions, runs),
        lambda task, runs: program(steps.metrics, task, runs)(task, runs),
        lambda: start.out_info,
        [keys, start, advance, finish],
    )


def apart(job: Job, layout: Single, task: Task, seeds: Any) -> Steps:
    """The functions have programs of their own, and the host calls them and the algorithm in turn.

    The algorithm's programs then hold nothing of the user's, so they outlast any edit of that.
    Each part is compiled as it is in `fused`, so that both round alike.
    """
    used: list[Program] = []
    get = functools.partial(program_cache.get, patches=_originals.patches())

    def program(step: Callable[..., Any], *args: Any, **options: Any) -> Program:
        used.append(get(job.placement, step, *args, **options))
        return used[-1]

    first, later = task.without_functions, _without_initial(job, task).without_functions
    sample = program(_sample, first, seeds)
    key, x, request = sample.out_info
    evaluate_first = program(steps.evaluator(task), task.functions, task.box, *request)
    begin = program(steps.started, first, key, x, evaluate_first.out_info)
    phases = []
    for phase in range(task.n_phases):
        step = functools.partial(program, tuning="generation")
        propose = step(steps.propose, later, begin.out_info, phase=phase)
        out = propose.out_info
        evaluate = step(
            steps.evaluator(task, phase), task.functions, task.box, out.batch.x, out.key
        )
        accept = step(steps.accept, later, begin.out_info, out, evaluate.out_info, phase=phase)
        phases.append((propose, evaluate, accept))
    finish = program(steps.finish, later.without_functions, begin.out_info)

    def start(task: Task, seeds: Any) -> LoopState:
        key, x, request = sample(task.without_functions, seeds)
        values = evaluate_first(task.functions, task.box, *request)
        return begin(task.without_functions, key, x, values)

    def advance(shared: tuple[Task, Any], run: LoopState) -> LoopState:
        task, until = jax.device_put(shared[0]), shared[1]  # once, for hundreds of calls
        ours = task.without_functions
        while (phase := np.asarray(run.phase)) != FINISHED and _spent(run) < until:
            propose, evaluate, accept = phases[phase]
            proposal = propose(ours, run)
            values = evaluate(task.functions, task.box, proposal.batch.x, proposal.key)
            run = accept(ours, run, proposal, values)
        return run

    def finished(task: Task, run: LoopState) -> Final:
        return finish(task.without_functions, run)

    def metrics(task: Task, run: LoopState) -> Any:
        return get(job.placement, steps.metrics, task, run)(task, run)

    return Steps(start, advance, finished, metrics, lambda: begin.out_info, used)


def eager(job: Job, layout: Single, task: Task, seeds: Any) -> Steps:
    """Nothing is compiled, as `jax.disable_jit` asks."""

    def start(task: Task, seeds: Any) -> LoopState:
        return steps.start(task, steps.run_key(None, seeds))

    def shapes() -> LoopState:
        with job.placement.entered():
            return out_shapes(start, task, seeds)

    parts = start, batching.advance, steps.finish, steps.metrics
    return Steps._make([*(functools.partial(eagerly, part) for part in parts), shapes, []])


def _sample(task: Task, words: Array) -> tuple[Array, Array, tuple[Array, Array]]:
    """The key of a run, its first points, and the arguments for their evaluation."""
    x = steps.first_points(task, key := steps.run_key(None, words))
    return key, x, steps.first_request(task, key, x)


def _spent(runs: LoopState) -> Any:
    """`LoopState.spent`, added up on the host."""
    return sum(np.asarray(n) for n in (runs.n_evals, runs.n_gradient_evals) if n is not None)


def _without_initial(job: Job, task: Any) -> Any:
    """A group's task without the user's designs, which only the start reads."""
    return dataclasses.replace(task, initial=job.task.initial[:0], known=job.task.known[:0])


class TracedGroup:
    """Runs whose evaluations happen in compiled programs."""

    pending, exhausted = 0, False
    _runs: Any
    _finals: list[Final] | None

    def __init__(
        self, layout: Single, members: Sequence[RunRecord], steps_for: Callable[..., Steps]
    ) -> None:
        self.layout, self.members, self.job = layout, members, members[0].job
        with memory.watched(), self.job.placement.entered():
            self.first_task = layout.share([record.job.task for record in members])
            self.seeds = layout.stack([record.job.seed_words(record.index) for record in members])
        self.task = _without_initial(self.job, self.first_task)
        self.steps = steps_for(self.job, layout, self.first_task, self.seeds)

    def open(self) -> "TracedGroup":
        """Take each run from where it stands, or from its start."""
        runs = [stored_state.restore(t.job, t.state) if t.state else None for t in self.members]
        if not all(runs):
            self._hold(self._call(self.steps.start, self.first_task, self.seeds))
        if any(runs):
            new = [None] * len(runs) if all(runs) else self._each(self._rows)
            log = self.layout.rows(self.steps.runs()).log if self.job.task.logged else None
            empty: Any = None if log is None else np.zeros(log.shape[-2:], log.dtype)
            resumed = (run._replace(log=empty) if run else new[i] for i, run in enumerate(runs))
            self._hold(self._call(self.layout.stack, list(resumed)))
        self._collect()
        return self

    def spent(self) -> NDArray:
        finished = np.asarray(self._rows.phase) == FINISHED
        spent = np.where(finished, self.job.budget, _spent(self._rows))
        return spent.reshape(-1)[: len(self.members)]

    def advance(self, until: int, tick: Callable[[], bool]) -> None:
        if self._rows.log is not None:  # before it comes round
            until = min(until, int(self.spent().min()) + self._rows.log.shape[-2] // 2)
        self._hold(self._call(self.steps.advance, (self.task, np.int32(until)), self._runs))
        self._collect()

    def drain(self, wait: bool) -> None:
        """Nothing is under way between two calls."""

    def finals(self) -> list[Final]:
        if self._finals is None:
            self._collect()
            finals = self._call(self.steps.finish, self.task, self._runs)
            self._finals = self._each(self.layout.rows(finals))
        return self._finals

    def metrics(self) -> list[dict[str, NDArray]]:
        found = self._call(self.steps.metrics, self.task.without_functions, self._runs)
        return self._each(self.layout.rows(found)) or [{}] * len(self.members)

    def states(self) -> list[Arrays]:
        return list(map(stored_state.flatten, self._each(self._rows._replace(log=None))))

    @property
    def _rows(self) -> Any:
        return self.layout.rows(self._runs)

    def _each(self, rows: Any) -> list[Any]:
        return self.layout.unstack(rows, len(self.members))

    def _call(self, step: Callable[..., Any], *args: Any) -> Any:
        """Wait for the answer, so that the runs before are still there if a device runs out."""
        with memory.watched(), self.job.placement.entered():
            return jax.block_until_ready(step(*args))

    def _hold(self, runs: Any) -> None:
        self._finals = None
        self._runs = runs

    def _collect(self) -> None:
        """Take the new evaluations from the runs' logs."""
        if self._rows.log is not None:
            found = self._each((self._rows.log, self._rows.n_evals))
            for record, (ring, n_evals) in zip(self.members, found, strict=True):
                assert record.log is not None
                if n_evals > (start := len(record.log)):
                    record.log.put(start, ring[np.arange(start, n_evals) % len(ring)])
