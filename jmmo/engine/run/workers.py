"""Keeping an executor's workers full: a new design goes out whenever one comes back."""

import contextlib
import queue
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np
from numpy.typing import NDArray

from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stream import OUT, WAITING, Place, Stream
from jmmo.problems import outputs
from jmmo.problems.python_function import cancel, widened

_WAIT_SECONDS = 0.25  # a wait without end would sleep through Ctrl-C and `max_time`


class Workers(Stream):
    """A stream whose designs go to the problem's executor."""

    def __init__(self, record: RunRecord) -> None:
        super().__init__(record)
        self.mark(self.places(OUT), WAITING)  # which a stored run had under way
        self._under_way: list[tuple[Place, list[Future], NDArray | None]] = []
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def advance(self, until: int, tick: Callable[[], bool]) -> None:
        """Give each idle worker a design, and wait a moment for any to come back."""
        while len(self._under_way) < self.host.workers and (places := self.take(1)):
            self._start(places[0])
            if self._collect():  # which is to be saved before the next choice takes its time
                return
        if self._under_way:
            self._wait()

    def drain(self, wait: bool) -> None:
        """Call off the evaluations that have not begun, and keep the others as they end."""
        cancel([futures for _, futures, _ in self._under_way])
        self._under_way = [job for job in self._under_way if not job[1][0].cancelled()]
        while self._under_way:
            with contextlib.suppress(Exception):  # the run has its reason to stop
                (self._wait if wait else self._collect)()
            if not wait:
                return

    def _start(self, place: Place) -> None:
        functions, x, entropy = self.functions, place.design, self.entropy_of([place])
        screened = None
        if functions.screens:
            screened, functions = functions.screen(x[None], entropy)[0], functions.costly
            if screened[0] != 0:
                return self._answer(place, np.array([np.nan]), screened)
        futures = functions.submit(x, entropy, 0)
        self.mark([place], OUT)
        self._under_way.append((place, futures, screened))
        for future in futures:
            future.add_done_callback(self._ended.put)

    def _wait(self) -> None:
        with contextlib.suppress(queue.Empty):
            self._ended.get(timeout=_WAIT_SECONDS)
        self._collect()

    def _collect(self) -> bool:
        """Keep the answers that are there, and say whether there were any."""
        before = len(self._under_way)
        for i in reversed(range(before)):
            if all(future.done() for future in self._under_way[i][1]):
                place, futures, screened = self._under_way.pop(i)
                if screened is None:
                    self._answer(place, *self.functions.result(place.design, futures))
                else:
                    f, others = self.functions.costly.result(place.design, futures)
                    self._answer(place, f, outputs.after_screening(screened, others))
        return len(self._under_way) < before

    def _answer(self, place: Place, f: NDArray, constraints: NDArray) -> None:
        f = widened(f, self.job.task.n_obj)
        self.put(place, np.concatenate([place.design, f, constraints]))
