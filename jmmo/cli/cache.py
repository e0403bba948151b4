"""JAX's persistent cache of compiled programs, which only the commands turn on."""

import contextlib
import logging
import os
import re
import warnings
from pathlib import Path
from typing import Any

_MOST_BYTES = 500_000_000
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(\w+)'")
_WRITING = re.compile(r"Writing .* to persistent compilation cache with key '([\w.<>-]+)'")


def enable() -> None:
    """Cache in the user's cache folder, unless JAX's own variables say otherwise."""
    import jax
    import platformdirs

    config: Any = jax.config
    if not config.jax_enable_compilation_cache:
        return
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    folder = platformdirs.user_cache_path("jmmo", appauthor=False) / "jax"
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        config.update("jax_compilation_cache_dir", str(folder))
        _mend_quietly(folder)
        (ledger := folder.with_name("written")).mkdir(exist_ok=True)
        _sign_entries(ledger)
        _prune(folder, ledger)


def _mend_quietly(folder: Path) -> None:
    """JAX writes an entry in place and never again, so one that a kill cut short would stay so.

    It then warns and compiles afresh. Removing the entry at the warning lets it store the new one.
    """
    usual = warnings.showwarning

    def show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if not (trouble := _TROUBLE.match(str(message))):
            usual(message, *args, **kwargs)
        elif trouble[1] == "reading":
            with contextlib.suppress(OSError):
                for entry in folder.glob(f"{trouble[2]}-*-cache"):
                    entry.unlink(missing_ok=True)

    warnings.filterwarnings("always", _TROUBLE.pattern)
    warnings.showwarning = show


def _sign_entries(ledger: Path) -> None:
    """Leave an empty file in `ledger` for each entry that this process writes, which JAX logs."""
    logger = logging.getLogger("jax._src.compilation_cache")
    usual = logger.getEffectiveLevel()

    def sign(record: logging.LogRecord) -> bool:
        if written := _WRITING.match(record.getMessage()):
            with contextlib.suppress(OSError):
                (ledger / written[1]).touch()
        return record.levelno >= usual

    logger.addFilter(sign)
    logger.setLevel(logging.DEBUG)


def _prune(folder: Path, ledger: Path) -> None:
    """Keep the newest of our entries, up to a fixed size. What others put there stays."""
    total = 0
    for signature in sorted(ledger.iterdir(), key=lambda file: -file.stat().st_mtime):
        entry = folder / f"{signature.name}-cache"
        total += entry.stat().st_size if entry.is_file() else 0
        if total > _MOST_BYTES:
            entry.unlink(missing_ok=True)
            signature.unlink(missing_ok=True)
