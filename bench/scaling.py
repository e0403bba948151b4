"""Measure how a generation grows with population and variables, and write it into docs/speed.md.

    python bench/scaling.py

The exit status is 1 if a target is missed.
"""

import sys

import harness

ALGORITHMS = ("MMOCL", "MMODE_ICD", "TS-MMODE", "MOEA/D-AS", "LMOMMDE", "Atlas", "Piton")
# Each axis: the small and the large (problem, population), and the most that either cost may grow.
AXES = {
    "Population 200, 2,000": (("MMF1", 200), ("MMF1", 2000), 120),
    "Variables 500, 5,000": (("LSMOP1_M2_D500", 300), ("LSMOP1_M2_D5000", 300), 12),
}
BUDGET, FIRST, LAST = 50, 20, 25  # in populations: of the run, and the stretch that is timed


def generation(name: str, problem: str, pop_size: int) -> tuple[float, int]:
    """Its milliseconds, and the bytes that XLA allots to the main loop."""
    import jax
    import numpy as np

    import jmmo
    from jmmo.engine import prepare
    from jmmo.engine.core import loop, steps
    from jmmo.engine.xla import devices, program_cache

    solver = jmmo.algorithms.get(name, pop_size=pop_size)
    task = jax.device_put(prepare.task(jmmo.problems.get(problem), solver, BUDGET * pop_size))
    run = devices.compiled(steps.start)(task, np.zeros(2, np.uint32))
    advance = program_cache.get(
        devices.Placement.here(), loop.advance, task, run, np.int32(0), tuning="generation"
    )
    run, ends = jax.block_until_ready(advance(task, run, np.int32(FIRST * pop_size))), []

    def stretch() -> None:
        ends[:] = [jax.block_until_ready(advance(task, run, np.int32(LAST * pop_size)))]

    took = harness.seconds(stretch)
    took = min(took, harness.seconds(stretch, min(20, int(1 / took))))
    return 1e3 * took / int(ends[0].generation - run.generation), advance.footprint


def costs(name: str, axis: str) -> dict:
    times, sizes = zip(*(generation(name, *job) for job in AXES[axis][:2]), strict=True)
    return {"ms": times, "time": times[1] / times[0], "memory": sizes[1] / sizes[0]}


def row(name: str, found: dict) -> list[str]:
    cells = [name]
    for axis, (*_, limit) in AXES.items():
        for cost in ("time", "memory"):
            harness.verdict(f"{name}'s {cost}: {axis}", found[axis][cost] <= limit)
        cells += [f"{found[axis][cost]:.1f}" for cost in ("time", "memory")]
    print(*cells, sep="  ", file=sys.stderr)
    return cells


def both_axes(name: str) -> dict:
    return {axis: costs(name, axis) for axis in AXES}


def main() -> int:
    found, rows = {}, []
    for name in ALGORITHMS:
        found[name] = harness.isolated(both_axes, name)
        rows.append(row(name, found[name]))
    harness.verdict(
        "MMOCL at 500 variables", found["MMOCL"]["Variables 500, 5,000"]["ms"][0] <= 5.7
    )
    header = [text for axis in AXES for text in (f"{axis}: times the time", "the memory")]
    table = harness.table(["Algorithm", *header], rows)
    harness.publish("speed.md", "scaling", table, harness.machine())
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
