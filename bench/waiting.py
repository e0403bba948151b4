"""Measure how long a script waits, cold and after an edit, and write it into docs/speed.md.

    python bench/waiting.py
    python bench/waiting.py --beside OTHER_CHECKOUT  # print another version's times too

The exit status is 1 if a target is missed.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import harness

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3
BARE = "import jax.numpy as jnp; print(jnp.add(1, 2))"
PROBLEM = """
import jax.numpy as jnp
import jmmo

def costs(x):
    trade = jnp.abs(x[0])
    return jnp.array([trade, 1 - trade + jnp.sum((jnp.abs(x[1:]) - {best}) ** 2)])

problem = jmmo.Problem(costs, lower=[-1] * {n_var}, upper=1)
"""
SCRIPT = PROBLEM + "print(jmmo.minimize(problem, max_evals={max_evals}).f.min(axis=0))"
REPEATED = f"""{PROBLEM}
import timeit
for runs in (1, 31):
    solve = lambda: jmmo.minimize(problem, max_evals={{max_evals}}, runs=runs)
    print(min(timeit.repeat(solve, number=1, repeat=5)))
"""
# Variables and evaluations, and the most times the bare process that a cold and an edited run take.
JOBS = {(2, 10_000): (4, 2), (100, 50_000): (9, 3)}


def process(code: str, checkout: Path, cache: str) -> str:
    variables = os.environ | {"JMMO_CACHE": cache, "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=variables, cwd=cache, text=True)


def waits(n_var: int, max_evals: int, checkout: Path) -> list[float]:
    """The seconds of the bare process, and of the script when it is new and when it was edited."""
    scripts = [SCRIPT.format(n_var=n_var, max_evals=max_evals, best=best) for best in (0.5, 0.4)]
    with tempfile.TemporaryDirectory() as cache:
        return [
            harness.seconds(lambda code=code: process(code, checkout, cache))
            for code in (BARE, *scripts)
        ]


def repeated(n_var: int, max_evals: int, checkout: Path) -> list[float]:
    """The seconds of a call for 1 run and for 31, in a process that has compiled them."""
    with tempfile.TemporaryDirectory() as cache:
        code = REPEATED.format(n_var=n_var, max_evals=max_evals, best=0.5)
        return list(map(json.loads, process(code, checkout, cache).split()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path)
    checkouts = [ROOT, *filter(None, [parser.parse_args().beside])]
    for checkout in checkouts:
        compileall.compile_dir(checkout / "jmmo", quiet=1)  # as installing it does

    rows: dict[Path, list[list[str]]] = {checkout: [] for checkout in checkouts}
    for job, limits in JOBS.items():
        rounds = [[waits(*job, checkout) for checkout in checkouts] for _ in range(ROUNDS)]
        for checkout, own in zip(checkouts, zip(*rounds, strict=True), strict=True):
            bare, *script = map(statistics.median, zip(*own, strict=True))
            label = f"{job[0]} variables, {job[1]:,} evaluations"
            times = [f"{seconds:.1f} s ({seconds / bare:.1f} times)" for seconds in script]
            calls = [f"{1e3 * seconds:,.0f} ms" for seconds in repeated(*job, checkout)]
            rows[checkout].append([label, f"{bare:.1f} s", *times, *calls])
            for kind, seconds, limit in zip(("cold", "edited"), script, limits, strict=True):
                harness.verdict(f"{label}, {kind}", checkout != ROOT or seconds <= limit * bare)

    header = ["Job", "JAX alone", "First time", "After an edit", "Next call", "Next call, 31 runs"]
    harness.publish("speed.md", "waiting", harness.table(header, rows.pop(ROOT)), harness.machine())
    for checkout, theirs in rows.items():
        print(f"{checkout}:", harness.table(header, theirs), sep="\n")
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
