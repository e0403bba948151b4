"""Another program's results, scored as ours are."""

import math
from collections.abc import Sequence

import numpy as np

from jmmo.analysis import indicators
from jmmo.problems import Problem
from jmmo.reading.sets import Solutions
from jmmo.sweeps.cells import Scores, Scoring


def score(
    problem: Problem, scoring: Scoring, runs: Sequence[Solutions], names: Sequence[str]
) -> Scores:
    """Each indicator by run. Those of designs are NaN for objectives alone."""
    ref = scoring.ref if any(name.endswith("hv") for name in names) else None

    def row(run: Solutions) -> dict[str, float]:
        if len(f := run.objectives) and names:
            return indicators.score(problem, run.x, f, names, local=scoring.local, ref=ref)
        blank = indicators.OF_DESIGNS if run.x is None else ()
        worst = {name: 0 if indicators.LARGER_IS_BETTER[name] else math.inf for name in names}
        return worst | dict.fromkeys(blank, math.nan)

    rows = [row(run) for run in runs]
    return {name: np.array([own[name] for own in rows], float) for name in names}
