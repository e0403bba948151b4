"""Compiled programs on disk. Whatever goes wrong with the folder costs only a compilation.

An entry is named by all that decides its program: the machine, the versions, JAX's settings, and
the program's text. Tracing for that text takes seconds, so where it can, a fingerprint of jmmo's
code stands for all of it but the user's functions.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
import platform
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from jmmo.engine import devices, emitters, storage
from jmmo.engine.fingerprint import fingerprint
from jmmo.engine.layouts import PerRun
from jmmo.engine.task import Task
from jmmo.kernels import forms
from jmmo.problems.traced import Model

_MOST_BYTES = 500_000_000
_ENTRY = re.compile(r"[0-9a-f]{64}\.program")
_PROCESSOR = re.compile(r"^(?:model name|flags|Features|CPU part)\s*:.*", re.MULTILINE)
_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")


class Draft(NamedTuple):
    """A program whose shapes are known. `compile` may be called on another thread."""

    out_info: Any
    compile: Callable[[], Any]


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


def draft(fn: Callable[..., Any], *args: Any, hot: bool = False, **static: Any) -> Draft:
    """`devices.compiled(fn)` for these arguments: from the disk, or else to be kept there."""

    @functools.cache
    def traced() -> Any:
        return devices.compiled(fn, *static, hot=hot).trace(*args, **static)

    @functools.cache
    def lowered() -> Any:
        return traced().lower()

    def build() -> Any:
        n_var = max((task.n_var for task in _tasks(args)), default=0)
        if hot and not forms.accelerated() and emitters.older_suffice(traced().jaxpr, n_var):
            return devices.with_older_emitters(lowered())
        return lowered().compile()

    if (home := folder()) is None:
        return Draft(lowered().out_info, build)
    text = _outline(fn, args, static) or f"{lowered().out_tree} {lowered().as_text()}"
    if "callback" in text:  # into this process
        return Draft(lowered().out_info, build)
    name = hashlib.sha256(repr([_surroundings(), hot, text]).encode()).hexdigest()
    path = home / f"{name}.program"
    with contextlib.suppress(Exception):
        found = _load(path, args)
        return Draft(found.out_info, lambda: found)

    def compile_and_keep() -> Any:
        program = build()
        with contextlib.suppress(Exception):
            _keep(path, program)
        return program

    return Draft(lowered().out_info, compile_and_keep)


def _tasks(args: Any) -> list[Task]:
    return [leaf for leaf in jax.tree.leaves(args, _is_task) if _is_task(leaf)]


def _is_task(node: Any) -> bool:
    return isinstance(node, Task)


def _outline(fn: Callable[..., Any], args: Any, static: Any) -> str | None:
    """Stands for the text of a program. None if only that would do, as for a user's algorithm."""
    texts: list[str | None] = []

    def shape(leaf: Any) -> Any:
        if not isinstance(leaf, Task):
            known = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
            return f"{known!r} {getattr(leaf, 'sharding', None)}"
        if fingerprint((task := jax.tree.map(shape, leaf)).model):
            return task
        texts.append(_text_of_model(leaf))
        return dataclasses.replace(task, model=None), jax.tree.leaves(task.model)

    shapes = jax.tree.map(shape, args, is_leaf=_is_task)
    ours = fingerprint(fn, shapes, static)
    return f"{ours} {texts}" if ours and all(texts) else None


def _text_of_model(task: Task) -> str | None:
    """Of a user's functions of one design. Those of a batch may differ with its number of rows."""
    if task.model is None or any(function.batched for function in task.model.functions.values()):
        return None
    if any(map(_is_per_run, jax.tree.leaves(task, _is_per_run))):
        return None
    x = jax.ShapeDtypeStruct((2, len(task.box.lower)), task.signs.dtype)
    key = jax.ShapeDtypeStruct((2,), np.uint32)
    lowered = jax.jit(Model.parts, keep_unused=True).lower(task.model, x, key)
    return f"{lowered.out_tree} {lowered.as_text()}"


def _is_per_run(node: Any) -> bool:
    return isinstance(node, PerRun)


def _surroundings() -> list[Any]:
    """All else that decides what the compiler makes of a program."""
    config: Any = jax.config
    cards = [(d.id, d.device_kind, d.client.platform_version) for d in devices.local_devices()]
    variables = [os.environ.get(name) for name in _VARIABLES]
    return [_installation(), cards, variables, forms.accelerated(), sorted(config.values.items())]


@functools.cache
def _installation() -> list[Any]:
    sources = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        sources.update(file.read_bytes())
    versions = [module.__version__ for module in (jax, jaxlib, np)]
    try:
        processor = sorted(set(_PROCESSOR.findall(Path("/proc/cpuinfo").read_text())))
    except OSError:
        processor = []
    where = platform.machine(), processor or platform.node()
    return [sources.hexdigest(), versions, platform.python_version(), where]


def _load(path: Path, args: Any) -> Any:
    if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
        raise PermissionError(f"{path} is another user's, and loading it would run their code")
    meta, arrays = storage.read(path, "program")
    ours = {device.id: device for device in devices.local_devices()[0].client.devices()}
    used = [ours[number] for number in meta["devices"]]
    trees = jax.tree.structure((args, {})), pickle.loads(arrays["out_tree"].tobytes())
    if b"lapack_" in (code := arrays["code"].tobytes()):
        _load_lapack()
    program = serialize_executable.deserialize_and_load(
        code, *trees, backend=used[0].client, execution_devices=used
    )
    with contextlib.suppress(OSError):
        os.utime(path)  # for `_prune`
    return program


@functools.cache
def _load_lapack() -> None:
    """JAX binds all of LAPACK when it first lowers a call to it. Until then, a call segfaults."""
    square = jax.ShapeDtypeStruct((2, 2), np.float32)
    jax.jit(jax.lax.linalg.lu).trace(square).lower(lowering_platforms=("cpu",))


def _keep(path: Path, program: Any) -> None:
    code, _, out_tree = serialize_executable.serialize(program)
    parts = {"code": code, "out_tree": pickle.dumps(out_tree)}
    meta = {"devices": [device.id for device in program.runtime_executable().local_devices()]}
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
