"""Time the stages of one LMOMMDE generation beside its floor, and write them into docs/speed.md.

python bench/breakdown.py
"""

from collections.abc import Callable
from typing import Any

import harness

REPEATS = 300


def stages() -> dict[str, float]:
    import jax
    import jax.numpy as jnp

    import jmmo
    from jmmo.engine import prepare
    from jmmo.engine.core import loop, steps
    from jmmo.engine.xla import devices
    from jmmo.kernels import random

    problem, solver = jmmo.problems.get("LSMOP1_M2_D500"), jmmo.algorithms.LMOMMDE(pop_size=300)
    prepared = jax.device_put(prepare.task(problem, solver, 10**6))
    run = jax.jit(steps.start)(prepared, jnp.zeros(2, jnp.uint32))
    run = jax.jit(loop.advance)(prepared, run, 30_000)
    batch = steps.ask(prepared, run, 0)[0]
    children = jmmo.algorithms.Population(batch.x, *steps.evaluate(prepared, batch.x))

    def microseconds(stage: Callable[..., Any]) -> float:
        def loop(task: Any, run: Any, children: Any) -> Any:
            def body(i: Any, carry: Any) -> Any:
                def touched(a: Any) -> Any:  # or XLA would move the stage out of the loop
                    return a.at[(0,) * a.ndim].add((i < 0).astype(a.dtype))

                inputs, context = jax.tree.map(touched, carry[0]), steps._context(task, 0, i)
                return inputs, stage(task, random.fold_in(run.key, i), *inputs, context)

            inputs = run.state, children
            blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(body, jnp.int32(0), (inputs,))[1])
            return jax.lax.fori_loop(0, REPEATS, body, (inputs, blank))

        program = devices.compiled(loop, hot=True)
        took = harness.seconds(lambda: jax.block_until_ready(program(prepared, run, children)), 6)
        return 1e6 * took / REPEATS

    def ask(task: Any, key: Any, state: Any, _: Any, context: Any) -> Any:
        return task.algorithm.ask(key, state, context)[0].x

    def tell(task: Any, *rest: Any) -> Any:
        return task.algorithm.tell(*rest)

    advance = devices.compiled(loop.advance, hot=True)
    whole = harness.seconds(lambda: jax.block_until_ready(advance(prepared, run, 120_000)), 6)
    return {
        "Copying the population": microseconds(lambda t, k, state, *_: state.x + k[0] % 2),
        "Evaluating it": microseconds(lambda t, k, state, *_: steps.evaluate(t, state.x)),
        "`ask`: mutation, crossover and polynomial mutation": microseconds(ask),
        "`tell`: four rankings with their densities, and gathering survivors": microseconds(tell),
        "A whole generation": 1e6 * whole / 300,
    }


def main() -> int:
    times = harness.isolated(stages)
    del times["megabytes"]
    floor = sum(list(times.values())[:2])
    rows = [[stage, f"{took:.0f}", f"{took / floor:.1f}"] for stage, took in times.items()]
    header = ["Stage", "µs", "Times the floor"]
    harness.publish("speed.md", "breakdown", harness.table(header, rows), harness.machine())
    harness.verdict("LMOMMDE against its floor", times["A whole generation"] <= 2.5 * floor)
    return harness.status()


if __name__ == "__main__":
    raise SystemExit(main())
