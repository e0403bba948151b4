"""What each implementation rests on, and the range in which it was seen to work."""

import math
import warnings
from typing import NamedTuple

from jmmo.algorithms.base import Algorithm

CODE = "checked against original code"  # which was read, and not run
PLATFORM = "checked against PlatEMO's code"
PAPER = "read from its paper"
GUESS = "a guess from second-hand accounts"
OURS = "jmmo's own"


class Evidence(NamedTuple):
    """The source of an implementation.

    Attributes:
        basis: One of the constants above.
        fitted: The readings that were chosen because they fit published tables.
        caveat: What makes a comparison with it unequal.
        weak_from: The least number of variables at which `bench/ranges.py` finds its error above
            half of random search's.
        enough: Evaluations per variable with which it works there after all, if any are known.
    """

    basis: str
    fitted: str = ""
    caveat: str = ""
    weak_from: int | None = None
    enough: float = math.inf

    def __str__(self) -> str:
        fitted = f", with {self.fitted} fitted to published tables" * bool(self.fitted)
        return self.basis + fitted + f"; {self.caveat}" * bool(self.caveat)


EVIDENCE = {
    "Atlas": Evidence(OURS),
    "Piton": Evidence(OURS),
    "Descent": Evidence(OURS),
    "Surrogate": Evidence(OURS),
    "MMOCL": Evidence(PAPER, "the marking, the deletion and the crossover rate"),
    "MMODE_ICD": Evidence(CODE, "the forms tables and radius"),
    "TS-MMODE": Evidence(PAPER, "survival across zones", weak_from=100),
    "MOEA/D-AS": Evidence(PAPER, "the mating, the scalarising and the archives"),
    "LMOMMDE": Evidence(PAPER, "the crossover rate, the mutation and the density's sign"),
    "NSGA-II": Evidence(PLATFORM),
    "NSGA-III": Evidence("written from the published method, and checked against pymoo's results"),
    "MOEA/D": Evidence(PLATFORM),
    "Omni-optimizer": Evidence("checked against the program that the tables used", weak_from=100),
    "DN-NSGA-II": Evidence(CODE, weak_from=100),
    "MO_Ring_PSO_SCD": Evidence(CODE, weak_from=100),
    "MMODE": Evidence(GUESS, "the rates", weak_from=100),
    "TriMOEA-TA&R": Evidence(CODE),
    "HREA": Evidence(CODE, weak_from=100),
    "MMOGA": Evidence(GUESS),
    "MP-MMEA": Evidence(PLATFORM),
    "MOEA/D-MM": Evidence(CODE, weak_from=500),
    "MOEA/D-AD": Evidence(GUESS, weak_from=100),
    "CPDEA": Evidence(CODE),
    "MMEA-WI": Evidence(CODE),
    "MMOEA/DC": Evidence(CODE),
    "CCGDE3": Evidence(PLATFORM),
    "LMEA": Evidence(PLATFORM),
    "S3-CMA-ES": Evidence(CODE, weak_from=100, enough=15_000),
    "WOF-NSGA-II": Evidence(CODE),
    "LMOCSO": Evidence(CODE),
    "DGEA": Evidence(CODE, weak_from=100),
    "LMOEA-DS": Evidence(CODE),
    "CoMMEA": Evidence(CODE, "the choice of the earlier program"),
    "MMO-CLRPSO": Evidence(
        CODE, caveat="it returns up to ten times as many points as its population", weak_from=100
    ),
    "RVEA": Evidence(PLATFORM),
    "SMS-EMOA": Evidence("checked against pymoo's code"),
}


def warn_beyond_range(algorithm: Algorithm, n_var: int, max_evals: int) -> None:
    """Warn if the algorithm was seen to do little better than chance with so many variables."""
    *_, weak_from, enough = EVIDENCE.get(algorithm.name, Evidence(""))
    if weak_from is not None and n_var >= weak_from and max_evals < enough * n_var:
        warnings.warn(
            f"{algorithm.name} does little better than random search on ZDT1 with {weak_from} "
            f"variables, and this problem has {n_var}; leave the algorithm out to get one that "
            "suits, or see the ranges in docs/algorithms.md",
            stacklevel=5,
        )
