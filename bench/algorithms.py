"""Fill in the basis, the ratio and the time of every algorithm in docs/algorithms.md.

    python bench/algorithms.py [ALGORITHM ...]

With names, only those are timed anew. The ratios are those that bench/tables.py recorded.
"""

import sys

import harness
import rivals
import tables
from protocols import CLAIMS, MARKS, PARTS

import jmmo
from jmmo.algorithms.evidence import EVIDENCE
from jmmo.papers.literature import ALSO_CALLED
from jmmo.sweeps.speed import JOBS

BASELINES = "[See Baselines](reproduction/baselines.md#{})"
TIMED_ELSEWHERE = {job.algorithm: "[See Speed](speed.md#beside-other-libraries)" for job in JOBS}
TIMED_ELSEWHERE |= {job[0]: BASELINES.format("the-time-of-todays-rivals") for job in rivals.TIMED}


def times(names: list[str]) -> dict[str, float]:
    found = {}
    for name in names:
        large = "large_scale" in type(jmmo.algorithms.get(name)).__module__
        problem = jmmo.problems.get("LSMOP1_M2_D100" if large else "MMF1")
        took = harness.seconds(lambda p=problem, a=name: jmmo.minimize(p, a), 2 if large else 4)
        found[name] = took
    return found


def ratio(name: str) -> str:
    if name in ("Atlas", "Piton"):
        return f"[See its page]({name.lower()}.md)"
    if name == "Descent":
        return "[See its page](gradients.md)"
    if name in ("CoMMEA", *rivals.LARGE):
        return BASELINES.format("commea-dgea-and-lmoea-ds-beside-published-means")
    mark = next((mark for mark in MARKS if mark.algorithm == ALSO_CALLED.get(name, name)), None)
    if mark is None:
        return "None published"
    *_, median, close, _ = tables.verdict(tables.recorded(), mark, list(PARTS), None)
    page = next((paper for paper, claim in CLAIMS.items() if claim.algorithm == name), "baselines")
    return f"[{float(median.split()[0]):.2f}; {close.partition(' ≥')[0]}](reproduction/{page}.md)"


def main(names: list[str]) -> None:
    timed = [jmmo.algorithms.get(name).name for name in names] or jmmo.algorithms.names()
    timed = [name for name in timed if name not in (*TIMED_ELSEWHERE, "Descent")]
    seconds, path, lines = harness.isolated(times, timed), harness.DOCS / "algorithms.md", []
    above, heading, below = path.read_text("utf-8").partition("## All of them")
    for line in below.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if cells and (name := cells[0]) in EVIDENCE:
            if took := seconds.get(name):
                cells[-1] = f"{1e3 * took:.0f} ms" if took < 1 else f"{took:.1f} s"
            elif name in TIMED_ELSEWHERE:
                cells[-1] = TIMED_ELSEWHERE[name]
            cells[3], cells[-2] = str(EVIDENCE[name]), ratio(name)
            line = "| " + " | ".join(cells) + " |"
        lines.append(line)
    path.write_text(above + heading + "\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
