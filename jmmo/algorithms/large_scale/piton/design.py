"""The mechanisms of Piton that `bench/large.py` takes away, one at a time."""

from typing import Any, NamedTuple


class Design(NamedTuple):
    fine: Any = 1  # whether there are sweeps of this kind, like the next two
    wide: Any = 1
    leaps: Any = 1
    corrections: Any = 1  # whether fine sweeps correct Newton's step
    echoes: Any = 0.35  # the share of leaps whose length served before
    pivots: Any = 1  # whether any are held
    slopes: Any = 0.85  # the share of predictions that follow the anchors' slope
    scouting: Any = 0.55  # the most of the sweeps that scouts get
