"""Fill in the ratio and the time of every algorithm in docs/algorithms.md.

    python bench/algorithms.py FOLDER

FOLDER holds the results of bench/tables.py.
"""

import fnmatch
import sys
from pathlib import Path

import harness
import tables

import jmmo
from jmmo.cli import cache


def times() -> dict[str, float]:
    cache.enable()
    found = {}
    for name in jmmo.algorithms.names():
        large = "large_scale" in type(jmmo.algorithms.get(name)).__module__
        problem = jmmo.problems.get("LSMOP1_M2_D100" if large else "MMF1")
        took = harness.seconds(lambda p=problem, a=name: jmmo.minimize(p, a), 2 if large else 4)
        found[name] = took
    return found


def ratio(folder: Path, name: str) -> str:
    if name == "Atlas":
        return "[See its page](atlas.md)"
    mark = next((mark for mark in tables.MARKS if mark.algorithm == name), None)
    if mark is None:
        return "None published"
    value = float(tables.verdict(folder, mark)[6])
    value = 1 / value if tables.LARGER_IS_BETTER[mark.indicator] else value
    page = tables.PARTS[fnmatch.filter(tables.PARTS, mark.parts)[0]].page
    return f"[{value:.2f}](reproduction/{page}.md)"


def main(folder: Path) -> None:
    seconds, path, lines = harness.isolated(times), harness.DOCS / "algorithms.md", []
    for line in path.read_text("utf-8").splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if cells and (took := seconds.get(cells[0])):
            time = f"{1e3 * took:.0f} ms" if took < 1 else f"{took:.1f} s"
            line = "| " + " | ".join([*cells[:-2], ratio(folder, cells[0]), time]) + " |"
        lines.append(line)
    path.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
