"""Break each algorithm on purpose, and see that its tests notice.

    python bench/mutations.py              # every fault
    python bench/mutations.py MMOCL Atlas  # those of some algorithms

Each fault is made in a temporary copy of the project. Only the algorithm's own test file and its
quality test are run, and they must pass without the fault. The exit status is 1 if a fault escapes.
"""

import contextlib
import inspect
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from faults import FAULTS, Fault

import jmmo

ROOT = Path(__file__).resolve().parents[1]
QUALITY = "tests/algorithms/test_contract.py::test_beats_random_search_by_far[{}-cpu]"

RANDOM_CHILDREN = """

def _at_random(phase):
    from jmmo.kernels.sampling import uniform_points

    def ask(key, state, context):
        batch, state = phase.ask(key, state, context)
        x = uniform_points(~key, len(batch.x), context.lower, context.upper)
        return batch._replace(x=x), state

    return phase._replace(ask=ask)


{cls}.phases = lambda self, phases={cls}.phases: tuple(map(_at_random, phases(self)))
"""


def source_of(name: str) -> Path:
    return Path(inspect.getfile(type(jmmo.algorithms.get(name)))).relative_to(ROOT)


def spoilt(source: str, name: str, fault: Fault | None) -> str:
    """The source with the fault; without one, with random points for children."""
    if fault is None:
        return source + RANDOM_CHILDREN.format(cls=type(jmmo.algorithms.get(name)).__name__)
    if source.count(fault.right) != 1:
        raise SystemExit(f"{name}: {fault.right!r} must occur once for the fault {fault.label!r}")
    return source.replace(fault.right, fault.wrong)


@contextlib.contextmanager
def broken(copy: Path, name: str, fault: Fault | None) -> Iterator[None]:
    path = copy / (fault.file if fault and fault.file else source_of(name))
    source = path.read_text("utf-8")
    path.write_text(spoilt(source, name, fault), "utf-8")
    try:
        yield
    finally:
        path.write_text(source, "utf-8")


def first_failure(copy: Path, *tests: str) -> str | None:
    """The test that fails first. It must fail by an assertion: a crash would show nothing."""
    command = [sys.executable, "-B", "-m", "pytest", "-qx", "--tb=no", "-rf", *tests]
    variables = os.environ | {"PYTHONPATH": str(copy), "COLUMNS": "1000"}
    variables["JAX_COMPILATION_CACHE_DIR"] = str(copy / "cache")  # for what a fault leaves alone
    variables["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    done = subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True)
    if done.returncode == 0:
        return None
    failed = [line for line in done.stdout.splitlines() if line.startswith("FAILED")]
    test, _, reason = "".join(failed).partition(" - ")
    if not reason.lower().startswith("assert"):
        raise SystemExit(f"the tests broke down:\n{done.stdout}{done.stderr}")
    return test.partition("::")[2]


def tests_of(name: str) -> tuple[str, ...]:
    """Its own files, and its quality test."""
    source = source_of(name)
    stem = f"{source.parent.name}*" if source.stem == "__init__" else source.stem
    own = [str(file.relative_to(ROOT)) for file in ROOT.glob(f"tests/algorithms/test_{stem}.py")]
    return *sorted(own), QUALITY.format(name)


def check(copy: Path, name: str) -> int:
    """Print what catches each fault of an algorithm, and return how many escape."""
    *own, quality = tests_of(name)
    escaped = 0
    for fault in [None, *FAULTS[name]]:
        with broken(copy, name, fault):
            failure = first_failure(copy, *(own if fault else [quality]))
        label = fault.label if fault else "children are random points"
        print(f"{name}: {label}: {failure or 'ESCAPED'}", flush=True)
        escaped += failure is None
    return escaped


def main(names: list[str]) -> int:
    names = [jmmo.algorithms.get(name).name for name in names or jmmo.algorithms.names()]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ("jmmo", "tests"):
            shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        if failure := first_failure(copy, *(test for name in names for test in tests_of(name))):
            raise SystemExit(f"{failure} fails without any fault")
        escaped = sum(check(copy, name) for name in names)
    faults = sum(1 + len(FAULTS[name]) for name in names)
    print(f"{faults - escaped} of {faults} faults were caught")
    return int(escaped > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
