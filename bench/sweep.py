"""Time a whole sweep: NSGA-II on the 24 CEC 2020 problems, 31 runs each, in jmmo and in pymoo.

    python bench/sweep.py

Each side is one fresh process on the same cores, timed from start to exit, indicators included.
jmmo runs `jmmo study` with an empty compilation cache, and also saves every solution. pymoo gets
the same formulas as vectorised NumPy, no duplicate elimination, and a process for each core.
A machine's speed drifts, and pymoo's long run averages that out. So jmmo's time is the mean of
two sweeps before it and two after. The exit status is 1 unless jmmo is at least 20 times faster.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import harness
import numpy as np
import pandas

import jmmo
from jmmo.engine.xla.machine import cores

TARGET = 20
REPEATS = 2
INDICATORS = ["igdx", "igd", "psp", "hv"]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

benchmark = cache(jmmo.problems.get)


def pymoo_run(name: str, run: int) -> dict[str, Any]:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    known = benchmark(name)

    class Vectorised(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = known.fn(x)  # given NumPy, the formulas compute in NumPy
            assert type(out["F"]) is np.ndarray

    problem = Vectorised(n_var=known.n_var, n_obj=known.n_obj, xl=known.lower, xu=known.upper)
    algorithm = NSGA2(pop_size=100 * known.n_var, eliminate_duplicates=False)
    result = minimize(problem, algorithm, ("n_eval", 5000 * known.n_var), seed=run)
    scores = jmmo.indicators.score(known, *result.pop.get("X", "F"), INDICATORS)
    return {"problem": name, "run": run, "n_evals": result.algorithm.evaluator.n_eval, **scores}


def pymoo_sweep(names: list[str], runs: int, out: Path) -> None:
    jobs = [(name, run) for name in names for run in range(runs)]
    with ProcessPoolExecutor(cores()) as pool:
        rows = list(pool.map(pymoo_run, *zip(*jobs, strict=True)))
    pandas.DataFrame(rows).to_csv(out, index=False)


def timed(arguments: list[Any], **variables: str) -> float:
    inherited = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=inherited | variables, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=31)
    parser.add_argument("--problems", nargs="+", default=jmmo.problems.names("cec2020"))
    parser.add_argument("--pymoo-side", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.pymoo_side:
        pymoo_sweep(args.problems, args.runs, args.pymoo_side)
        return 0

    with tempfile.TemporaryDirectory() as scratch:
        study, ours, theirs = (Path(scratch, name) for name in ("sweep.toml", "out", "pymoo.csv"))
        programs = Path(scratch, "cache")
        keys = {"runs": args.runs, "problems": args.problems, "indicators": INDICATORS}
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        study.write_text("\n".join([*lines, 'algorithms = ["NSGA-II"]']))
        sizes = ["--runs", args.runs, "--problems", *args.problems]

        def cold() -> float:
            for folder in (ours, programs):
                shutil.rmtree(folder, ignore_errors=True)
            command = ["-m", "jmmo", "study", study, "--out", ours, "--quiet"]
            return timed(command, JMMO_CACHE=str(programs), JAX_PLATFORMS="cpu")

        samples = [cold() for _ in range(REPEATS)]
        seconds = {"pymoo": timed([__file__, "--pymoo-side", theirs, *sizes], **ONE_THREAD)}
        samples += [cold() for _ in range(REPEATS)]
        seconds["jmmo"] = statistics.mean(samples)
        tables = {"jmmo": pandas.read_csv(ours / "results.csv"), "pymoo": pandas.read_csv(theirs)}

    rows = []
    for library, table in tables.items():
        means = np.exp(np.log(table.groupby("problem")[["igdx", "igd"]].mean()).mean())
        quality = f"{means.igdx:.4f}", f"{means.igd:.4f}"
        rows.append([library, f"{seconds[library]:.1f}", f"{table.n_evals.sum():,}", *quality])
    figures = harness.table(["Library", "Seconds", "Evaluations", "IGDX", "IGD"], rows)
    speedup = seconds["pymoo"] / seconds["jmmo"]
    if (args.runs, args.problems) != (31, parser.get_default("problems")):
        print(f"{figures}\n\n{speedup:.1f} times faster; the target is for the full sweep only")
        return 0
    harness.verdict("sweep", speedup >= TARGET)
    text = (
        f"NSGA-II on the 24 CEC 2020 problems, 31 runs each, on {cores()} cores: {speedup:.1f} "
        f"times faster than pymoo. jmmo's time is the mean of {len(samples)} "
        f"sweeps around pymoo's, which took from {min(samples):.1f} to {max(samples):.1f} s. "
        "IGDX and IGD are geometric means."
    )
    harness.publish("speed.md", "sweep", text, figures, harness.machine("pymoo"))
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
