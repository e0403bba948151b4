"""Measure the table that opens docs/algorithms.md: which algorithm for which kind of problem.

    python bench/choosing.py FOLDER

It resumes from FOLDER.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import harness
import numpy as np

import jmmo
from jmmo.reports.formats import INDICATOR_TITLES

RUNS = 3
NICHING = ["Atlas", "MMOCL", "HREA", "MMOEA/DC", "CPDEA", "MMEA-WI", "MMODE_ICD", "NSGA-II"]


class Kind(NamedTuple):
    """Problems of a kind, with the population and budget to run, and the candidates."""

    problems: list[str]
    pop_size: int
    max_evals: int
    indicator: str
    algorithms: list[str]


KINDS = {
    "Equivalent sets, 2 variables": Kind(
        ["MMF1", "MMF4", "MMF8", "SYM_PART_rotated"], 200, 10_000, "igdx", NICHING
    ),
    "Global and local sets, 2 variables": Kind(
        ["MMF10_l", "MMF11_l", "MMF12_l"], 200, 10_000, "igdx", NICHING
    ),
    "One front, 30 variables": Kind(
        ["ZDT1_D30"],
        100,
        20_000,
        "igd",
        ["Atlas", "NSGA-II", "NSGA-III", "MOEA/D", "MMOCL", "LMOMMDE", "LMOCSO"],
    ),
    "One front, 5 objectives": Kind(
        ["DTLZ2_M5_D14"], 210, 73_500, "igd", ["Atlas", "NSGA-II", "NSGA-III"]
    ),
    "One front, 100 variables, a large budget": Kind(
        [f"LSMOP{k}_M2_D100" for k in (1, 8)],
        300,
        1_500_000,
        "igd",
        ["Piton", "LMOMMDE", "LMOCSO"],
    ),
    "Equivalent sets, 100 variables": Kind(
        ["SMMOP1_M2_D100", "SMMOP5_M2_D100"], 400, 250_000, "igdx", ["Piton", "MP-MMEA", "LMOMMDE"]
    ),
}


def row(folder: Path, title: str, kind: Kind) -> list[str]:
    study: dict[str, Any] = kind._asdict() | {"runs": RUNS}
    study["indicators"] = [study.pop("indicator")]
    runs = jmmo.study.run(study, folder).to_dataframe()
    means = runs.groupby(["algorithm", "problem"])[kind.indicator].mean().unstack()
    errors = np.exp(np.log(means).mean(axis=1)).sort_values()
    others = ", ".join(f"{name} {error / errors.iloc[0]:.2f}" for name, error in errors[1:].items())
    measured = f"{INDICATOR_TITLES[kind.indicator]} on {', '.join(kind.problems)}"
    sizes = f"{kind.pop_size}; {kind.max_evals:,}"
    return [title, f"**{errors.index[0]}**", others, measured, sizes]


def main(folder: Path) -> None:
    rows = [row(folder / str(i), *each) for i, each in enumerate(KINDS.items())]
    header = ["Your problem", "Best", "The others' error, as a multiple", "Measured by"]
    text = harness.table([*header, "Population; evaluations"], rows)
    harness.publish("algorithms.md", "choosing", text)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
