"""Making Ctrl-C arrive where it can be handled.

Raised inside the import of a compiled module, KeyboardInterrupt becomes another error or a crash.
Raised inside JAX's garbage-collection hook, it is dropped. In both cases it is sent again shortly.
"""

import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

_DELAY_SECONDS, _MOST_DELAYS = 0.02, 150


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
