"""Making Ctrl-C arrive where it can be handled, and end the command even where it cannot.

Raised inside the import of a compiled module, KeyboardInterrupt becomes another error or a crash.
Raised inside JAX's garbage-collection hook, it is dropped. In both cases it is sent again shortly.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

STATUS = 130
_DELAY_SECONDS, _MOST_DELAYS = 0.02, 150
_GRACE_SECONDS = 1.0  # to save and tidy up
_announced = threading.Event()


def announce() -> int:
    """Say that the command was interrupted, and return its exit status."""
    _announced.set()
    print("jmmo: interrupted", file=sys.stderr, flush=True)
    return STATUS


def end_promptly() -> None:
    """For a process of our own: end it a second after Ctrl-C, whatever it is doing.

    Python handles a signal only between calls, and waits for its threads at the end. A compilation
    or a hypervolume is one long call. Ending there is safe, as every file is replaced whole.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    pair = ours, theirs = socket.socketpair()
    theirs.setblocking(False)
    signal.set_wakeup_fd(theirs.fileno(), warn_on_full_buffer=False)
    if hasattr(os, "register_at_fork"):  # or a pool's process would report its signals as ours
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))

    def watch(*_kept_open: socket.socket) -> None:
        while signal.SIGINT not in ours.recv(64):
            pass
        time.sleep(_GRACE_SECONDS)
        if not _announced.is_set():
            os.write(2, b"\n" * os.isatty(2) + b"jmmo: interrupted\n")
        os._exit(STATUS)

    threading.Thread(target=watch, args=pair, name="jmmo-interrupt", daemon=True).start()


@contextlib.contextmanager
def handled() -> Iterator[None]:
    """Within this, Ctrl-C is neither lost nor raised in the middle of a short import."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    usual_hook, delays = sys.unraisablehook, iter(range(1, _MOST_DELAYS))

    def on_signal(_: int, frame: FrameType | None) -> None:
        files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
        if not (any(file.startswith("<frozen importlib") for file in files) and next(delays, 0)):
            raise KeyboardInterrupt
        _send_again()

    def on_unraisable(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:
            _send_again()
        else:
            usual_hook(event)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook


def _send_again() -> None:
    timer = threading.Timer(_DELAY_SECONDS, signal.raise_signal, [signal.SIGINT])
    timer.daemon = True
    timer.start()
