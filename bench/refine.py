"""Compare a short run plus gradient refinement with full LMOMMDE runs; writes docs/refine.md.

    python bench/refine.py

The exit status is 1 if a target is missed.
"""

import sys

import harness
import numpy as np

import jmmo

SHORT, STEPS, RUNS = 30_000, 600, 3
TARGETED = (1, 2, 5)


def measure() -> dict:
    found, best = {}, jmmo.study.published("lmommde").groupby("problem")["mean"].min()
    for k in range(1, 10):
        problem = jmmo.problems.get(f"LSMOP{k}_M2_D500")

        def attempt(seed: int, problem: jmmo.Problem = problem) -> jmmo.Result:
            short = jmmo.minimize(problem, "LMOMMDE", max_evals=SHORT, seed=seed)
            return jmmo.refine(problem, short, steps=STEPS)

        results = [attempt(seed) for seed in range(RUNS)]
        found[problem.name] = {
            "igd": [jmmo.indicators.igd(r.f, problem.pareto_front()) for r in results],
            "best": best[problem.name],
            "gradients": np.mean([r.n_gradient_evals for r in results]),
            "seconds": harness.seconds(lambda: attempt(0)),
            "full": k in TARGETED
            and harness.seconds(lambda p=problem: jmmo.minimize(p, "LMOMMDE")),
        }
    return {"problems": found}


def main() -> int:
    rows = []
    for name, m in harness.isolated(measure)["problems"].items():
        mean = np.mean(m["igd"])
        if m["full"]:
            harness.verdict(name, mean < m["best"] and m["seconds"] < m["full"] / 5)
        rows.append(
            [
                name,
                f"{mean:.3g} ± {np.std(m['igd'], ddof=1):.2g}",
                f"{m['best']:.3g}",
                f"{m['gradients']:,.0f}",
                f"{m['seconds']:.2f}",
                f"{m['full']:.1f}" if m["full"] else "–",
            ]
        )
    header = ["Problem", "IGD", "Best published", "Gradients", "Seconds", "Full run, s"]
    method = (
        f"LMOMMDE for {SHORT:,} evaluations, then {STEPS:,} steps; {RUNS} runs, one core, "
        "compilation excluded. A full run has 7,500,000 evaluations."
    )
    harness.publish("refine.md", "lsmop", method, harness.table(header, rows), harness.machine())
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
