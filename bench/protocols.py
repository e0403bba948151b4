"""What `tables.py` runs, the marks that it checks, and the papers' claims that it judges."""

import re
import shlex
from typing import NamedTuple


class Part(NamedTuple):
    """The arguments of one reproduction."""

    paper: str
    algorithms: tuple[str, ...] | None
    runs: int
    problems: tuple[str, ...] | None = None
    parameters: bool = False

    @property
    def command(self) -> str:
        words = [self.paper, *["--parameters"] * self.parameters, "--runs", str(self.runs)]
        for option, names in (("--algorithms", self.algorithms), ("--problems", self.problems)):
            words += [option, *names] if names else []
        return f"jmmo reproduce {shlex.join(words)}"


class Mark(NamedTuple):
    """Limits on our error over the published one, across the problems of some parts."""

    parts: str  # a pattern
    algorithm: str
    indicator: str
    geometric_mean: float = float("inf")  # at most
    median: float = float("inf")  # at most
    close: float = 0  # the least share of the problems within a factor of 1.25 either way
    without: str = "Polygon1_*"  # problems that do not count: the geometry of these is a guess


class Claim(NamedTuple):
    """That a paper's algorithm has the better mean on most problems, against each rival."""

    algorithm: str
    indicators: tuple[str, ...]
    rivals: tuple[str, ...]


LARGE = ("CCGDE3", "LMEA", "S3-CMA-ES", "WOF-NSGA-II", "LMOCSO")
RINGS = ("MO_Ring_PSO_SCD", "DN-NSGA-II", "Omni-optimizer", "MMODE")
CLAIMS = {
    "mmocl": Claim(
        "MMOCL", ("igdx", "igd"), ("MO_Ring_PSO_SCD", "TriMOEA-TA&R", "MMODE_ICD", "MMOGA", "HREA")
    ),
    "mmode-icd": Claim("MMODE_ICD", ("rpsp",), (*RINGS, "TriMOEA-TA&R")),
    "ts-mmode": Claim("TS-MMODE", ("psp",), ("NSGA-II", *RINGS)),
    "moead-as": Claim("MOEA/D-AS", ("igdx",), ("MOEA/D-MM", "MP-MMEA", "TriMOEA-TA&R", "MOEA/D")),
    "lmommde": Claim("LMOMMDE", ("igd",), (*LARGE, "CCGDE3(repaired)")),
}

FORMS = ("MMODE_ICD", "MMODE_ICD(tables)", "MMODE_ICD(code)", "MMODE_ICD(radius)")
PLANE = ("SYM*", "MMF*")  # of MOEA/D-AS's problems, those with two variables and two objectives
PARTS = {
    "mmocl": Part("mmocl", ("MMOCL",), 31),
    "mmode-icd": Part("mmode-icd", FORMS, 21),
    "ts-mmode": Part("ts-mmode", ("TS-MMODE",), 30),
    "moead-as": Part("moead-as", ("MOEA/D-AS",), 30),
    **{
        f"lmommde-m{m}-d{d}": Part("lmommde", ("LMOMMDE",), 20, (f"*_M{m}_D{d}",))
        for d in (100, 200, 500)
        for m in (2, 3)
    },
    "printed-mmocl": Part(
        "mmocl",
        ("MMOCL(marking=alpha)", "MMOCL(printed)"),
        5,
        ("MMF?", "MMF10", "MMF11", "MMF12", "SYM*"),
    ),
    "printed-moead-as": Part("moead-as", ("MOEA/D-AS(printed)",), 1, PLANE),
    "own-mating": Part("moead-as", ("MOEA/D-AS(mating=own)",), 10, ("Polygon_M6_D8",)),
    "printed-lmommde": Part(
        "lmommde", ("LMOMMDE(printed*",), 1, tuple(f"LSMOP{k}_M2_D100" for k in (1, 4, 5, 8))
    ),
    "printed-rates": Part("lmommde", ("*(crossover_rate=0.1)",), 1, ("*_M2_D100",)),
    "large-d100": Part("lmommde", ("LMOMMDE", *LARGE), 4, ("*_M2_D100",)),
    "large-d500": Part("lmommde", ("CCGDE3(repaired)", *LARGE[1:]), 1, ("*_M2_D500",)),
    "ccgde3-repaired": Part("lmommde", ("CCGDE3(repaired)",), 3, ("*_M2_D100",)),
    "rivals-mmocl": Part("mmocl", CLAIMS["mmocl"].rivals[:3], 3),
    "rivals-ts-mmode": Part("ts-mmode", RINGS, 2),
    "rivals-moead-as": Part("moead-as", ("TriMOEA-TA&R",), 3, ("SYM*", "Omni*", "MMF*", "Polygon")),
    "study-mmocl": Part("mmocl", None, 5, None, True),
    "study-mmode-icd": Part("mmode-icd", None, 5, ("MMF?", "MMF1_*", "SYM*"), True),
    "study-ts-mmode": Part("ts-mmode", None, 2, ("MMF1", "MMF2", "MMF4", "MMF8", "SYM*"), True),
    "study-moead-as": Part("moead-as", None, 4, ("SYM*", "MMF1", "MMF2", "MMF4", "MMF5"), True),
    "study-lmommde": Part("lmommde", None, 1, ("LSMOP1", "LSMOP5", "LSMOP8"), True),
}
MARKS = [
    Mark("mmocl", "MMOCL", "igdx", 1.10),
    Mark("mmocl", "MMOCL", "igd", 1.15),
    Mark("mmode-icd", "MMODE_ICD", "rpsp", 1.10),
    Mark("mmode-icd", "MMODE_ICD(tables)", "rpsp", 1.10),
    Mark("mmode-icd", "MMODE_ICD(radius)", "rpsp", 1.25),
    Mark("ts-mmode", "TS-MMODE", "psp", 1 / 0.88),
    Mark("moead-as", "MOEA/D-AS", "igdx", 1.10),
    Mark("moead-as", "MOEA/D-AS", "igd", 1.10),
    Mark("lmommde-*", "LMOMMDE", "igd", 1.15),
]
MARKS += [Mark("large-d100", a, "igd", median=1.25, close=0.5) for a in LARGE]
MARKS += [Mark("large-d500", a, "igd", median=1.25, close=0.5) for a in LARGE[1:]]


def add_baseline(
    algorithm: str,
    paper: str,
    indicators: str,
    problems: tuple[str, ...] | None = None,
    *,
    runs: int = 10,
    median: float = 1.25,
    close: float = 0.5,
    suffix: str = "",
) -> None:
    name = re.sub(r"[_ ]", "-", re.sub(r"[/&]", "", algorithm.lower())) + suffix
    PARTS[name] = Part(paper, (algorithm,), runs, problems)
    MARKS.extend(Mark(name, algorithm, i, median=median, close=close) for i in indicators.split())


add_baseline("NSGA-II", "ts-mmode", "psp")
for rival in (*RINGS, "TriMOEA-TA&R"):
    add_baseline(rival, "mmode-icd", "rpsp")
add_baseline("MMO-Clustering PSO", "mmode-icd", "rpsp")
for rival in ("MMOGA", "HREA"):
    add_baseline(rival, "mmocl", "igdx")
add_baseline("HREA", "comparative-study", "igdx igd", median=1.15, suffix="-comparative")
for rival, runs in {"CPDEA": 2, "MMEA-WI": 5, "MMOEA/DC": 30}.items():
    add_baseline(rival, "comparative-study", "igdx igd", runs=runs, close=0.75)
for rival in ("MOEA/D", "MOEA/D-MM", "MP-MMEA"):
    add_baseline(rival, "moead-as", "igdx", ("SYM*", "Omni*", "MMF*", "Polygon"))

# These miss the mark of closeness, and baselines.md says so. Their other marks still bind.
MISMATCHES = {("mmoga", "MMOGA"), ("mmode", "MMODE"), ("hrea", "HREA"), ("large-d500", "S3-CMA-ES")}
MISMATCHES |= {("large-d100", "LMOCSO"), ("large-d500", "LMOCSO"), ("large-d500", "WOF-NSGA-II")}
