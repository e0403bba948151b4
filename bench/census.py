"""Estimate what a generation costs a GPU, without one. Needs the `census` extra, on Linux.

    python bench/census.py                  # the table in docs/speed.md
    python bench/census.py HREA MMF1 200    # one job, with each of its kernels
    python bench/census.py --tpu            # the same jobs for a TPU; needs the `tpu` extra

XLA compiles 31 runs for a card that is only described to it. These are estimates, and not times.
"""

import argparse
import functools
import os
import re
from importlib.metadata import version
from typing import Any

import harness
import jax
import numpy as np
from hlo import Cost, Event, Program
from jax.experimental import topologies
from trips import Tally, labelled

import jmmo
from jmmo.engine import prepare
from jmmo.engine.core import loop, steps
from jmmo.engine.run import memory, scheduler
from jmmo.engine.run.job import Job
from jmmo.engine.xla import devices
from jmmo.sweeps.speed import JOBS, LARGE_POPULATION, StandardJob

RUNS = 31

# The sizes of a T4, as XLA's GpuDeviceInfoProto names them. Its model needs a later capability.
T4 = {
    "cuda_compute_capability": "{major: 9 minor: 0}",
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


# So that the TPU's library asks no server what machine it is on.
_NO_TPU = {"TPU_SKIP_MDS_QUERY": "true", "TPU_ACCELERATOR_TYPE": "v5litepod-4"}
_NO_TPU["TPU_WORKER_HOSTNAMES"] = "localhost"

# The microseconds that a change may not exceed, with one trip of each loop.
LIMITS = dict(zip(JOBS, (200, 600, 600, 300, 250, 800, 1000, 1000, 1000), strict=True))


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


def describe_for_tpu(case: StandardJob) -> None:
    """The memory of the loop on a TPU v5e, and the cycles that XLA expects of its kernels."""
    os.environ.update(_NO_TPU)
    chip = topologies.get_topology_desc(platform="tpu", topology_name="v5e:2x2").devices[0]
    program = scheduler.lowered(prepared(case), runs_of(case), chip).compile()
    kernels = re.findall(r'op_name="([^"]*)".*"estimated_cycles":"(\d+)"', program.as_text())
    print(f"{case.algorithm} on {case.problem}: {memory.footprint(program) / 1e6:,.0f} MB")
    for origin, cycles in sorted(kernels, key=lambda kernel: -int(kernel[1]))[:3]:
        print(f"{int(cycles):12,} cycles  {origin[-60:]}", flush=True)


def runs_of(case: StandardJob) -> int:
    return 1 if case == LARGE_POPULATION else RUNS


def prepared(case: StandardJob) -> Job:
    algorithm = jmmo.algorithms.get(case.algorithm, pop_size=case.pop_size)
    return prepare.job(jmmo.problems.get(case.problem), algorithm, case.max_evals)


def real_trips(job: Job, runs: int) -> Tally:
    """Of whole runs."""

    def run(words: jax.Array) -> Any:
        begun = steps.start(job.task, steps.run_key(None, words))
        return loop.advance(job.task, begun, job.task.max_evals)

    with labelled(tally := Tally()), job.placement.entered():
        seeds = np.stack([job.seed_words(i) for i in range(runs)])
        jax.block_until_ready(devices.compiled(jax.vmap(run))(seeds))
    return tally


def generations(case: StandardJob) -> tuple[list[Event], list[Event]]:
    """The events of a generation: with one trip of each loop, and with those of real runs."""
    with labelled():
        lowered = scheduler.lowered(job := prepared(case), runs_of(case), card())
    text = lowered.compile({"xla_gpu_collect_cost_model_stats": True}).as_text()
    return Program(text).generation(loop.BLOCK), Program(
        text, real_trips(job, runs_of(case))
    ).generation(loop.BLOCK)


def row(case: StandardJob) -> list[str]:
    once, real = map(Cost.of, generations(case))
    label = f"{case.algorithm} on {case.problem}"
    harness.verdict(f"{label}: {once.microseconds:.0f} µs", once.microseconds <= LIMITS[case])
    return [label, *(f"{n:,.0f}" for n in (once.microseconds, *real[:3])), f"{real.waits:.1f}"]


def describe(case: StandardJob) -> None:
    once, real = generations(case)
    for instruction, is_kernel, moved, microseconds, times in real:
        what = f"{moved / 1e6:6.1f} MB" if is_kernel else "   a wait"
        origin = instruction.attributes.partition('op_name="')[2].partition('"')[0][-30:]
        print(f"{times:5.3g} × {microseconds:6.1f} µs {what}", instruction.shape[:50], origin)
    for label, events in (("One trip", once), ("Real trips", real)):
        print(label, "{:.0f} µs, {:.0f} kernels, {:.0f} MB, {:.1f} waits".format(*Cost.of(events)))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", nargs="*", help="an algorithm, a problem and a population size")
    parser.add_argument("--tpu", action="store_true", help="compile for a TPU instead")
    job, tpu = vars(parser.parse_args()).values()
    if len(job) not in (0, 3):
        parser.error("a job is an algorithm, a problem and a population size")
    os.environ["JMMO_FORM"] = "accelerator"
    jax.config.update("jax_platforms", "cpu")
    cases = [*JOBS, LARGE_POPULATION]
    if job:
        known = [case for case in cases if list(map(str, case[:3])) == job]
        cases = known or [StandardJob(*job[:2], int(job[2]), 50 * int(job[2]))]
    if job or tpu:
        for case in cases:
            (describe_for_tpu if tpu else describe)(case)
        return 0
    header = ["Job", "µs, one trip", "µs, real trips", "Kernels", "MB moved", "Waits"]
    table = harness.table(header, map(row, JOBS))
    harness.publish("speed.md", "census", table, f"Estimated with jax {version('jax')}.")
    return harness.status()


if __name__ == "__main__":
    raise SystemExit(main())
