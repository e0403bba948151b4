"""Count what a generation costs a GPU, without one. Needs the `census` extra, on Linux.

    python bench/census.py                            # the table in docs/speed.md
    python bench/census.py HREA MMF1 200 [--kernels]  # one job, and perhaps each of its kernels

XLA compiles 31 runs for a T4 that is only described to it. These are counts, and not times.
"""

import argparse
import functools
import os
from importlib.metadata import version
from typing import Any, NamedTuple

import harness
import jax
import numpy as np
from hlo import Count, Event, Program
from jax.experimental import topologies
from waits import counting

import jmmo
from jmmo.engine import prepare
from jmmo.engine.core import loop, steps
from jmmo.engine.run import scheduler
from jmmo.engine.run.job import Job
from jmmo.engine.xla import devices
from jmmo.kernels import forms

RUNS = 31
PASSES = 5  # over a population: breeding and survival each read and write one, evaluation reads

# Turing's limits, and the sizes of a T4, as XLA's GpuDeviceInfoProto names them.
T4 = {
    "cuda_compute_capability": "{major: 7 minor: 5}",
    "core_count": 40,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.59,
    "device_memory_size": 15 * 2**30,
    "memory_bandwidth": 320 * 10**9,
    "l2_cache_size": 4 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 1024,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 2**16,
    "shared_memory_per_core": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


class Case(NamedTuple):
    algorithm: str
    problem: str
    pop_size: int
    max_evals: int | None = None

    def job(self) -> Job:
        algorithm = jmmo.algorithms.get(self.algorithm, pop_size=self.pop_size)
        return prepare.job(jmmo.problems.get(self.problem), algorithm, self.max_evals)


class Limits(NamedTuple):
    """What a change may not exceed. Where waits are bounded, so are the places that wait, by 2."""

    kernels: int
    megabytes: int
    waits: float = np.inf


SMALL, LARGE = ("MMF1", 200, 10_000), ("LSMOP1_M2_D500", 300, 15_000)
CASES = {
    Case("NSGA-II", *SMALL): Limits(45, 10, 4),
    Case("TS-MMODE", *SMALL): Limits(60, 15, 4),
    Case("MMOCL", *SMALL): Limits(75, 35, 4),
    Case("MMODE_ICD", *SMALL): Limits(75, 35, 4),
    Case("MOEA/D-AS", *SMALL): Limits(75, 35, 4),
    Case("Atlas", *SMALL): Limits(75, 35, 4),
    Case("NSGA-II", *LARGE): Limits(60, 200, 4),
    Case("LMOMMDE", *LARGE): Limits(60, 200, 4),
    Case("Piton", "LSMOP1_M2_D500", 300, 50_000): Limits(60, 200, 4),
    Case("CCGDE3", *LARGE): Limits(90, 250),
    Case("WOF-NSGA-II", *LARGE): Limits(90, 250),
    Case("LMOCSO", *LARGE): Limits(140, 500),
}


@functools.cache
def card() -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in T4.items())
    config = (
        f'platform_name: "CUDA" device_description_str: "Tesla T4" gpu_device_info {{{fields}}}'
    )
    try:
        found = topologies.get_topology_desc(
            platform="cuda", target_config=config, topology="1x1x1"
        )
    except (NotImplementedError, RuntimeError) as error:
        raise SystemExit(f'cannot compile for a GPU ({error}); pip install ".[census]"') from error
    return found.devices[0]


def generation(lowered: Any) -> list[Event]:
    return Program(lowered.compile().as_text()).generation(loop.BLOCK)


def through_minimize(case: Case) -> list[Event]:
    return generation(scheduler.lowered(case.job(), RUNS, card()))


def through_evolve(case: Case) -> list[Event]:
    problem = jmmo.problems.get(case.problem)
    algorithm = jmmo.algorithms.get(case.algorithm, pop_size=case.pop_size)
    batch = jax.vmap(lambda key: jmmo.evolve(key, problem, algorithm, max_evals=case.max_evals))
    there = devices.sharding_on(card())
    return generation(
        jax.jit(batch).lower(jax.ShapeDtypeStruct((RUNS, 2), "uint32", sharding=there))
    )


def floor(case: Case) -> float:
    """The megabytes that a generation of a whole population cannot do without."""
    task = case.job().task
    points = jax.eval_shape(steps.first_points, task, np.zeros(2, np.uint32))
    return PASSES * RUNS * len(points) * (task.n_var + task.n_obj) * points.dtype.itemsize / 1e6


def waits(case: Case) -> tuple[float, float]:
    """For each generation of whole runs: trips and conditionals, and the ends of loops."""
    task = case.job().task

    def generations(index: jax.Array) -> jax.Array:
        run = steps.start(task, steps.raw_key(jax.random.fold_in(jax.random.key(0), index)))
        return loop.advance(task, run, task.max_evals).generation

    with forms.using("accelerator"):
        lengths, decisions, ends = counting(jax.vmap(generations), np.arange(RUNS))
    return decisions / int(lengths.max()), ends / int(lengths.max())


def row(case: Case, limits: Limits) -> list[Any]:
    counts = Count.of(through_minimize(case)), Count.of(through_evolve(case))
    (kernels, megabytes, places), (decisions, ends) = zip(*counts, strict=True), waits(case)
    measured = Limits(max(kernels), max(megabytes), decisions)
    within = all(np.less_equal(measured, limits)) and (max(places) <= 2 or limits.waits == np.inf)
    harness.verdict(f"{case.algorithm} on {case.problem}: {measured} against {limits}", within)
    both = ["{:.0f}, {:.0f}".format(*pair) for pair in (kernels, megabytes)]
    rest = f"{floor(case):.3g}", f"{max(places):.1f}", f"{decisions:.1f} + {ends:.1f}"
    return [case.algorithm, case.problem, *both, *rest]


def describe(case: Case, kernels: bool) -> None:
    events = through_minimize(case)
    for instruction, is_kernel, moved, times in events if kernels else ():
        cost = f"{moved / 1e6:8.2f} MB" if is_kernel else "     a wait"
        print(f"{times:6.3g} × {cost}  {instruction.name}  {instruction.shape[:60]}")
    print("{:.1f} kernels, {:.1f} MB, {:.2f} places that wait".format(*Count.of(events)))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", nargs="*", help="an algorithm, a problem and a population size")
    parser.add_argument("--kernels", action="store_true", help="list that job's kernels")
    args = parser.parse_args()
    if len(args.job) != 3 and (args.job or args.kernels):
        parser.error("a job is an algorithm, a problem and a population size")
    os.environ["JMMO_FORM"] = "accelerator"
    jax.config.update("jax_platforms", "cpu")
    if args.job:
        describe(Case(*args.job[:2], int(args.job[2])), args.kernels)
        return 0
    header = [
        "Algorithm",
        "Problem",
        "Kernels",
        "MB moved",
        "Floor, MB",
        "Places that wait",
        "Waits",
    ]
    table = harness.table(header, [row(*pair) for pair in CASES.items()])
    harness.publish("speed.md", "census", table, f"Counted with jax {version('jax')}.")
    return harness.status()


if __name__ == "__main__":
    raise SystemExit(main())
