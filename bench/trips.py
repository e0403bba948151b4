"""How often real runs take each loop and branch, counted while a CPU runs them."""

import collections
import contextlib
import traceback
import zlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
from jax import lax

from jmmo import _jit

ENTERED = "entered"
Tally = collections.Counter[tuple[str, int | str]]  # by site, and by branch or ENTERED; a body is 0


def _site() -> str:
    """Names a call by the lines that led to it, whichever program it is traced for."""
    frames = [frame for frame in traceback.extract_stack() if "/jmmo/" in frame.filename]
    lines = [
        (f.filename, f.lineno) for f in frames if "/engine/" not in f.filename or f is frames[-1]
    ]
    return f"site{zlib.crc32(repr([line for line in lines if '_jit' not in line[0]]).encode())}"


@contextlib.contextmanager
def labelled(tally: Tally | None = None) -> Iterator[None]:
    """What is traced within has its loops and branches named by their site, and perhaps counted."""

    def counted(fn: Callable[..., Any], *key: Any) -> Callable[..., Any]:
        def run(*args: Any) -> Any:
            if tally is not None:
                jax.debug.callback(lambda: tally.update([key]))
            return fn(*args)

        return run

    def wrapped(control: Callable[..., Any], bodies: slice) -> Callable[..., Any]:
        def call(*args: Any, **options: Any) -> Any:
            site, given = _site(), list(args)
            if control is switch:
                given[1] = [counted(fn, site, i) for i, fn in enumerate(args[1])]
            else:  # the false branch of `cond` is number 0
                given[bodies] = [counted(fn, site, i) for i, fn in enumerate(args[bodies][::-1])][
                    ::-1
                ]
            with jax.named_scope(site):
                return counted(lambda: control(*given, **options), site, ENTERED)()

        return call

    switch = lax.switch
    bodies = {"while_loop": slice(1, 2), "fori_loop": slice(2, 3), "cond": slice(1, 3)}
    patches = {name: wrapped(getattr(lax, name), at) for name, at in bodies.items()}
    jax.clear_caches()
    _jit._jit.cache_clear()
    with mock.patch.multiple(lax, switch=wrapped(switch, slice(0)), **patches):
        yield
    jax.effects_barrier()
