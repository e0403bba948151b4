"""The mechanisms of Piton that `bench/large.py` takes away, one at a time."""

from typing import Any, NamedTuple


class Mechanisms(NamedTuple):
    fine: Any = 1  # whether there are probes of this kind, like the next two
    wide: Any = 1
    jumps: Any = 1
    quasi_newton: Any = 1  # whether earlier fine probes correct Newton's step
    known_jumps: Any = 0.35  # the share of jumps whose length served before
    position_variables: Any = 1  # whether any are held
    slopes: Any = 0.85  # the share of predictions that follow the slope between converged points
    restarts: Any = 0.55  # the most of the iterations that restarts get
