"""Telling the user how far the runs are."""

import contextlib
import threading
from collections.abc import Callable, Iterator

Report = Callable[[int, int], None]


def check(progress: object) -> None:
    """Refuse what `tally` cannot take."""
    if not (isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True, False or a function, got {progress!r}")


@contextlib.contextmanager
def tally(progress: bool | Report, label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that any thread may call with the evaluations that it has added."""
    done, lock = 0, threading.Lock()
    with _bar(label, total) if progress is True else contextlib.nullcontext(progress) as report:

        def add(evaluations: int) -> None:
            nonlocal done
            with lock:
                done += evaluations
                if report and evaluations:
                    report(done, total)

        yield add


@contextlib.contextmanager
def _bar(label: str, total: int) -> Iterator[Report]:
    from tqdm import tqdm  # its plain text bar suits terminals and notebooks alike

    with tqdm(desc=f"{label}: compiling", total=total, unit=" evals", unit_scale=True) as bar:

        def report(done: int, total: int) -> None:
            if not bar.n:
                bar.set_description(label, refresh=False)
                bar.reset()  # compiling says nothing about the time left
            bar.update(done - bar.n)

        yield report
