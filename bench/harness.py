"""What the measuring scripts share: pinned child processes, pass marks, and writing the docs."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

DOCS = Path(__file__).resolve().parents[1] / "docs"
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_missed: list[str] = []
_began = psutil.cpu_times()


def first_cores(count: int) -> list[int]:
    allowed = sorted(os.sched_getaffinity(0))
    if len(allowed) < count:
        raise SystemExit(f"this measurement needs {count} cores")
    return allowed[:count]


def isolated(fn: Callable[..., Any], *args: Any, cores: int = 1) -> dict[str, Any]:
    """Call a bench script's function in a fresh process, pinned to so many cores (Linux only).

    There is no compilation cache. The dict that `fn` returns gains the peak memory as "megabytes".
    """
    pinned = first_cores(cores)
    variables = os.environ | dict.fromkeys(_THREADS, str(cores)) | {"JAX_PLATFORMS": "cpu"}
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    variables["JMMO_CACHE"] = "off"
    variables["TORCHINDUCTOR_FORCE_DISABLE_CACHES"] = "1"
    module = Path(fn.__code__.co_filename).stem
    command = ["taskset", "-c", ",".join(map(str, pinned)), sys.executable, __file__]
    output = subprocess.check_output(
        [*command, module, fn.__name__, json.dumps(args)], env=variables
    )
    return json.loads(output.splitlines()[-1])


def seconds(
    fn: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The shortest of some timings: noise only ever adds."""
    best = float("inf")
    for _ in range(repeats):
        began = clock()
        fn()
        best = min(best, clock() - began)
    return best


def verdict(label: str, met: bool) -> None:
    """Record a pass mark, for `status`. Marks stay out of the docs."""
    if not met:
        _missed.append(label)


def status() -> int:
    """The exit status: 1 if a mark was missed."""
    for label in _missed:
        print("Missed:", label, file=sys.stderr)
    return int(bool(_missed))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def withheld() -> float:
    """The share of the cores' working time so far that a virtual machine's host gave to others."""
    now = psutil.cpu_times()
    stolen, *used = (
        getattr(now, k, 0) - getattr(_began, k, 0) for k in ("steal", "user", "system")
    )
    return stolen / (stolen + sum(used)) if stolen else 0.0


def machine(*packages: str) -> str:
    """The processor and the versions. It warns if the machine was not quiet."""
    facts = Path("/proc/cpuinfo").read_text()
    model, family = (re.search(rf"{key}\s*: (.*)", facts) for key in ("model name", "cpu family"))
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", *packages))
    processor = model[1] if model else platform.machine()
    if family:  # a virtual machine gives several generations one name
        processor += f", family {family[1]}, {'with' if 'avx512f' in facts else 'no'} AVX-512"
    text = f"Measured on: {processor}; Python {platform.python_version()}, {versions}."
    if (share := withheld()) >= 0.01:
        print(f"Measure again: the host withheld {share:.0%} of the time.", file=sys.stderr)
    return text


def publish(page: str, section: str, *paragraphs: str, quiet: bool = False) -> None:
    """Print the text, and put it between the section's markers in a page of the docs."""
    text, path = "\n\n".join(paragraphs), DOCS / page
    print(f"Wrote {section} in {path}" if quiet else f"{text}\n", flush=True)
    begin, end = f"<!-- begin {section} -->", f"<!-- end {section} -->"
    before, found, rest = path.read_text("utf-8").partition(begin)
    if not found or end not in rest:
        raise SystemExit(f"{path} lacks the markers {begin} and {end}")
    path.write_text(f"{before}{begin}\n\n{text}\n\n{end}{rest.partition(end)[2]}", "utf-8")


if __name__ == "__main__":
    answer = getattr(__import__(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(json.dumps(answer | {"megabytes": int(peak[1]) * 1024 / 1e6}))
