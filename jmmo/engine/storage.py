"""Files of arrays and JSON with a format version: written atomically, never pickled."""

import contextlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]


class DamagedFileError(ValueError):
    """A stored file cannot be read."""


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is whole and on the disk."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write(path: PathLike, kind: str, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write an `.npz` archive whose entry `meta` is a JSON string."""
    header = json.dumps({"format": FORMAT_VERSION, "kind": kind, **meta})
    with atomic(path) as stream:
        np.savez(stream, meta=np.array(header), **arrays)


def read(path: PathLike, *kinds: str) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Read what `write` wrote, checking that it is whole and of one of the kinds."""
    with open(path, "rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                arrays = dict(archive)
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
