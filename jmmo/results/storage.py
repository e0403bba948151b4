"""Files of arrays and JSON with a format version: written atomically, never pickled."""

import contextlib
import itertools
import json
import os
import re
import time
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 2

PathLike = str | os.PathLike[str]

_PAUSES = (0.01, 0.04, 0.15)  # seconds between tries at replacing a file


class DamagedFileError(ValueError):
    """A stored file cannot be read."""


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is whole and on the disk."""
    path = Path(path)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(path, draft)
    except OSError as error:  # it names the draft, a folder, or nothing
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _replace(path: Path, draft: Path) -> None:
    """Windows refuses while another program reads the file, as virus scanners briefly do."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


def export(path: Path, data: bytes) -> Path:
    """Write a file for people to open, and return where it went.

    On Windows a spreadsheet or a viewer locks what it shows. The data then go beside the file, to
    `NAME (new).csv`, which is removed once the file itself can be written.
    """
    for target in _with_stand_ins(path):
        try:
            with atomic(target) as stream:
                stream.write(data)
            break
        except PermissionError:
            if not target.is_file():
                raise
    for old in stand_ins(path):
        if old != target:
            with contextlib.suppress(PermissionError):
                old.unlink()
    if target != path:
        warnings.warn(
            f"{path} is out of date, as another program has it open; {target.name} is current",
            stacklevel=1,
        )
    return target


def stand_ins(path: Path) -> list[Path]:
    """The files that `export` has written in place of this one."""
    pattern = re.compile(rf"{re.escape(path.stem)} \(new( \d+)?\){re.escape(path.suffix)}")
    return [file for file in path.parent.glob("* (new*)*") if pattern.fullmatch(file.name)]


def _with_stand_ins(path: Path) -> Iterator[Path]:
    yield path
    for n in itertools.count(1):
        yield path.with_stem(f"{path.stem} (new{f' {n}' * (n > 1)})")


def write(path: PathLike, kind: str, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write an `.npz` archive whose entry `meta` is a JSON string."""
    header = json.dumps({"format": FORMAT_VERSION, "kind": kind, **meta})
    with atomic(path) as stream:
        np.savez(stream, meta=np.array(header), **arrays)


def read(
    path: PathLike, *kinds: str, meta_only: bool = False
) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Read what `write` wrote, checking that it is whole and of one of the kinds."""
    with open(path, "rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                arrays = {"meta": archive["meta"]} if meta_only else dict(archive)
            meta = json.loads(str(arrays.pop("meta")))
            version, kind = int(meta["format"]), meta["kind"]
        except (zipfile.BadZipFile, zlib.error, *_UNREADABLE) as error:
            raise DamagedFileError(f"{path} is damaged, or not a jmmo file ({error})") from error
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}; upgrade jmmo to read it")
    if kind not in kinds:
        raise ValueError(f"{path} holds a jmmo {kind}, not a {kinds[0]}")
    return meta, arrays


_UNREADABLE = (ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError, SyntaxError)
