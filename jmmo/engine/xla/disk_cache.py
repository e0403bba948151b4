"""Programs of jmmo's own code on disk. Whatever goes wrong here costs only a compilation.

An entry is named by all that decides its program: jmmo's sources, the step and the shapes of its
arguments, the versions, JAX's settings and the machine. Nothing of a user's is ever stored.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from jmmo import _originals
from jmmo.engine.xla import devices
from jmmo.kernels import forms
from jmmo.results import storage

_MOST_BYTES = 500_000_000
_ENTRY = re.compile(r"[0-9a-f]{64}\.program")
_PROCESSOR = re.compile(r"^(?:model name|flags|Features|CPU part)\s*:.*", re.MULTILINE)
_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")


def folder() -> Path | None:
    """Where programs are kept. None if nowhere, or if the user gave JAX a cache of its own."""
    config: Any = jax.config
    chosen = os.environ.get("JMMO_CACHE", "").strip()
    off = chosen.lower() in ("off", "0", "false", "no") or not config.jax_enable_compilation_cache
    if off or config.jax_compilation_cache_dir:
        return None
    usual = chosen.lower() in ("", "on", "1", "true", "yes")
    home = platformdirs.user_cache_path("jmmo", appauthor=False) / "programs"
    return home if usual else Path(os.path.expanduser(chosen))


def path_for(program: Any) -> Path | None:
    """The file of a program. None if there is no folder, or if a user's code has a part in it."""
    if (home := folder()) is None or (name := _originals.name_of(program)) is None:
        return None
    return home / f"{hashlib.sha256(name + repr(_surroundings()).encode()).hexdigest()}.program"


def load(path: Path, n_args: int) -> tuple[Any, int] | None:
    """An executable of so many arrays and the size that it was stored with, if all is well."""
    with contextlib.suppress(Exception):
        return _load(path, n_args)
    return None


def store(path: Path, executable: Any, size: int) -> None:
    """Keep an executable, unless jmmo's files were edited since they were imported."""
    with contextlib.suppress(Exception):
        if _originals.source_hash() == _originals.SOURCE_HASH:
            _keep(path, executable, size)


def _surroundings() -> list[Any]:
    """All else that decides what the compiler makes of a program."""
    config: Any = jax.config
    cards = [(d.id, d.device_kind, d.client.platform_version) for d in devices.local_devices()]
    variables = [os.environ.get(name) for name in _VARIABLES]
    settings = sorted(config.values.items())
    return [_installation(), cards, variables, forms.accelerated(), devices.OPTIONS, settings]


@functools.cache
def _installation() -> list[Any]:
    versions = [module.__version__ for module in (jax, jaxlib, np)]
    try:
        processor = sorted(set(_PROCESSOR.findall(Path("/proc/cpuinfo").read_text())))
    except OSError:
        processor = []
    where = platform.machine(), processor or platform.node()
    return [_originals.SOURCE_HASH, versions, platform.python_version(), where]


def _load(path: Path, n_args: int) -> tuple[Any, int]:
    if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
        raise PermissionError(f"{path} is another user's, and loading it would run their code")
    meta, arrays = storage.read(path, "program")
    ours = {device.id: device for device in devices.local_devices()[0].client.devices()}
    used = [ours[number] for number in meta["devices"]]
    trees = jax.tree.structure(((0,) * n_args, {})), pickle.loads(arrays["out_tree"].tobytes())
    if b"lapack_" in (code := arrays["code"].tobytes()):
        _load_lapack()
    program = serialize_executable.deserialize_and_load(
        code, *trees, backend=used[0].client, execution_devices=used
    )
    with contextlib.suppress(OSError):
        os.utime(path)  # for `_prune`
    return program, meta["size"]


@functools.cache
def _load_lapack() -> None:
    """JAX binds all of LAPACK when it first lowers a call to it. Until then, a call segfaults."""
    square = jax.ShapeDtypeStruct((2, 2), np.float32)
    jax.jit(jax.lax.linalg.lu).trace(square).lower(lowering_platforms=("cpu",))


def _keep(path: Path, program: Any, size: int) -> None:
    code, _, out_tree = serialize_executable.serialize(program)
    parts = {"code": code, "out_tree": pickle.dumps(out_tree)}
    used = [device.id for device in program.runtime_executable().local_devices()]
    meta = {"devices": used, "size": size}
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    storage.write(path, "program", meta, {k: np.frombuffer(v, np.uint8) for k, v in parts.items()})
    _prune(path.parent)


def _prune(home: Path) -> None:
    """Keep the entries that were used last, up to a fixed size. Any other file stays."""
    entries = [(file.lstat(), file) for file in home.iterdir() if _ENTRY.fullmatch(file.name)]
    total = 0
    for facts, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += facts.st_size
        if total > _MOST_BYTES and not file.is_symlink():
            with contextlib.suppress(OSError, ValueError):
                storage.read(file, "program", meta_only=True)
                file.unlink()
