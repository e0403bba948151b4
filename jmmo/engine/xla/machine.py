"""The cores, memory and cards that this process may use, under a container or Slurm too."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")


def cores() -> int:
    """How many cores this process may use."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([allowed or 1, *_quotas(_ROOT), *_slurm("SLURM_CPUS_PER_TASK")]))


def memory() -> int:
    """How many bytes this process may use."""
    megabytes = [*_slurm("SLURM_MEM_PER_NODE")]
    for per_core in _slurm("SLURM_MEM_PER_CPU"):
        megabytes += [per_core * n for n in _slurm("SLURM_CPUS_ON_NODE")]
    return min([_memory_limit(_ROOT), *(size << 20 for size in megabytes)])


def has_nvidia_card() -> bool:
    """Whether a card's driver is loaded, and the card is not hidden on purpose."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")
    return not hidden and any((_ROOT / "dev").glob("nvidia[0-9]*"))


def _slurm(variable: str) -> Iterator[int]:
    if (text := os.environ.get(variable, "")).isdigit() and int(text):
        yield int(text)


@functools.cache
def _memory_limit(root: Path) -> int:
    import psutil

    groups = _control_groups(root, "memory")
    limits = (_read(g / name) for g in groups for name in ("memory.max", "memory.limit_in_bytes"))
    return min([psutil.virtual_memory().total, *(limit[0] for limit in limits if limit)])


@functools.cache
def _quotas(root: Path) -> list[int]:
    """Limits on processor time, in cores."""
    shares = [
        _read(group / "cpu.max")
        or _read(group / "cpu.cfs_quota_us") + _read(group / "cpu.cfs_period_us")
        for group in _control_groups(root, "cpu")
    ]
    return [math.ceil(share[0] / share[1]) for share in shares if len(share) == 2]


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in versions 1 and 2."""
    listing = root / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / g for g in [group, *group.parents])


def _read(file: Path) -> list[int]:
    """The positive numbers in a file; "max" and -1 mean no limit."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdigit()]
    except OSError:
        return []
