"""Finding a benchmark by its name."""

import inspect
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

from jmmo._names import fold, match, unknown
from jmmo.problems.benchmarks import (
    cec,
    cmmf,
    dtlz,
    engineering,
    idmp,
    lsmop,
    mmmop,
    polygon,
    smmop,
    town_map,
    uf,
    wfg,
    zdt,
)
from jmmo.problems.benchmarks.benchmark import Benchmark

_FAMILIES = cec, idmp, lsmop, polygon, zdt, dtlz, wfg, uf, town_map, engineering, cmmf, mmmop, smmop
_SUITES: dict[str, Mapping[str, Callable[..., Benchmark]]] = {
    suite: builders for family in _FAMILIES for suite, builders in family.SUITES.items()
}
_HOMES = {name: suite for suite, builders in _SUITES.items() for name in builders}  # the last wins
_LIMITS = {"n_var": 1_000_000, "n_obj": 100}
# These hold thousands of reference designs in memory.
_SUITE_LIMITS = {
    suite: {"n_var": 50_000} for suite in ("zdt", "dtlz", "wfg", "uf", "polygon", "smmop")
}
_VARIANT = re.compile(rf"(.+?)[\W_]*({'|'.join(lsmop.VARIANTS)}|platemo)", re.IGNORECASE)
_SUFFIX = re.compile(
    r"(.+?)(m|d|k|rows|columns|radius|spacing)(\d+(?:\.\d+)?)[\W_]*", re.IGNORECASE
)


def suites() -> list[str]:
    """The names of the benchmark suites."""
    return list(_SUITES)


def names(suite: str | None = None) -> list[str]:
    """The names of all benchmarks, or of one suite in its official order."""
    return list(_HOMES if suite is None else _SUITES[match("suite", suite, _SUITES)])


def get(
    name: str, *, suite: str | None = None, differentiable: bool = False, **parameters: Any
) -> Benchmark:
    """Return a benchmark problem.

    Args:
        name: One of `names()`, in any case and punctuation. It may end in parameters, as in
            `"LSMOP1_M2_D500"` for 2 objectives and 500 variables.
        suite: Picks the reference sets. A name in both CEC suites means `"cec2020"`.
        differentiable: As for `Problem`.
        **parameters: `n_var` for ZDT and UF; also `n_obj` for DTLZ, WFG, LSMOP and SMMOP; also
            `rows`, `columns`, `radius` and `spacing` for the polygon problems. WFG has `k` position
            variables. LSMOP's `variant` is "shifted", "mirrored", "permuted" or "rotated".

    Example:
        >>> get("LSMOP1", n_obj=2, n_var=500)
        Benchmark('LSMOP1_M2_D500', suite='lsmop', n_var=500, n_obj=2)
    """
    base, spelt = _parse(name)
    suite = _HOMES[base] if suite is None else match("suite", suite, _SUITES)
    if base not in _SUITES[suite]:
        raise ValueError(f"{base} is not in the suite {suite}, but in {_HOMES[base]}")
    for key, value in spelt:
        if parameters.setdefault(key, value) != value:
            raise ValueError(f"{name!r} means {key}={value}, but {key} is also {parameters[key]!r}")
    for key, most in (_LIMITS | _SUITE_LIMITS.get(suite, {})).items():
        if isinstance(size := parameters.get(key), numbers.Real) and float(size) > most:
            raise ValueError(f"{key} of {base} is {size:,}, and the limit is {most:,}")
    build = _SUITES[suite][base]
    accepted = list(inspect.signature(build).parameters)
    problem = build(**{key: value for key, value in parameters.items() if key in accepted})
    for key in [key for key in parameters if key not in accepted]:
        if key not in ("n_var", "n_obj"):
            takes = f"takes {', '.join(accepted)}" if accepted else "has none"
            raise ValueError(f"unknown parameter {key!r}: {base} {takes}")
        if parameters[key] != (fixed := getattr(problem, key)):
            raise ValueError(f"{base} always has {key}={fixed}, got {parameters[key]!r}")
    problem._built_in = True
    problem._allow_derivatives(differentiable)
    return problem


def _parse(name: str) -> tuple[str, list[tuple[str, Any]]]:
    """Split a name into a registered one and the parameters that follow it."""
    if not isinstance(name, str):
        raise TypeError(f"the problem name must be a string, got {name!r}")
    known = {fold(option): option for option in _HOMES}
    stem = name
    spelt: list[tuple[str, Any]] = []
    if fold(name) not in known and (varied := _VARIANT.fullmatch(name)):
        stem, spelt = varied[1], [("variant", varied[2].lower())]
    while fold(stem) not in known:
        if not (suffix := _SUFFIX.fullmatch(stem)):
            raise ValueError(unknown("problem", stem.rstrip("_- ") or name, _HOMES))
        stem, key, number = suffix.groups()
        key = {"m": "n_obj", "d": "n_var"}.get(key.lower(), key.lower())
        spelt.append((key, float(number) if "." in number else int(number)))
    return known[fold(stem)], spelt
