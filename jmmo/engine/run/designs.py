"""The very designs that a plain function gets for an algorithm's points."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jmmo.engine.run.job import Job


class Designs:
    """Decodes points on the host, in float64.

    Mapping a design to a point and back would round it, and a repair may not repeat itself. So the
    user's designs and the repaired ones are kept, by their points.
    """

    def __init__(self, job: Job, saved: Mapping[str, NDArray]) -> None:
        assert job.host is not None
        self.box, self._functions = job.host.box, job.host.functions
        self.repairs = self._functions.repair is not None
        given = zip(map(bytes, job.task.initial), job.host.initial, strict=True)
        self._given = dict(given) if job.placement.x64 else {}
        self._known = set(map(bytes, job.task.initial[: len(job.host.known)]))
        stored = (saved.get(f"repaired.{name}", ()) for name in ("points", "designs"))
        self._repaired = {bytes(point): x for point, x in zip(*stored, strict=True)}

    def of(self, points: NDArray) -> NDArray:
        """The designs of points that were `realised`."""
        x = self.box.decode(points.astype(float))
        for row, key in enumerate(map(bytes, points) if self._given or self._repaired else ()):
            x[row] = self._repaired.get(key, self._given.get(key, x[row]))
        return x

    def realised(self, points: NDArray, moves: bool) -> tuple[NDArray, NDArray]:
        """The points, moved to their repaired designs if that is allowed; and those."""
        x = self.of(points)
        if not self.repairs or not len(x):
            return points, x
        keys, before, points = list(map(bytes, points)), x.copy(), points.copy()
        if new := [
            i for i, k in enumerate(keys) if k not in self._repaired and k not in self._known
        ]:
            x[new] = self.box.tidied(self._functions.repaired(x[new]))
            self.box.check("a design from repair", x[new])
        for i in np.flatnonzero((x != before).any(axis=1)).tolist():
            x[i] = self._repaired.setdefault(keys[i], x[i].copy())
        for i in (i for i, key in enumerate(keys) if moves and key in self._repaired):
            points[i] = self.box.encode(x[i])
            x[i] = self._repaired.setdefault(bytes(points[i]), x[i].copy())
        return points, x

    def arrays(self) -> dict[str, NDArray]:
        """The repaired designs, to be stored."""
        if not self._repaired:
            return {}
        points = np.frombuffer(b"".join(self._repaired), np.uint8).reshape(len(self._repaired), -1)
        return {"repaired.points": points, "repaired.designs": np.array([*self._repaired.values()])}
