"""How good a set of solutions is, in objective space and in decision space.

Distances are Euclidean and not normalised, and no dominated point is removed first: on a problem
with local Pareto sets, those are among the solutions being scored.
"""

import functools
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import _labels
from jmmo._names import fold, match
from jmmo.problems import Benchmark, Problem

__all__ = [
    "LARGER_IS_BETTER",
    "applicable",
    "cec_hypervolume",
    "cover_rate",
    "epsilon",
    "gd",
    "hypervolume",
    "igd",
    "igd_plus",
    "igdx",
    "normalized_hypervolume",
    "psp",
    "rhv",
    "rpsp",
    "score",
    "spacing",
]

LARGER_IS_BETTER: Mapping[str, bool] = MappingProxyType(
    {
        "igdx": False,
        "igd": False,
        "igd_plus": False,
        "cover_rate": True,
        "psp": True,
        "rpsp": False,
        "hv": True,
        "rhv": False,
        "hv_norm": True,
        "cec_hv": True,
        "cec_rhv": False,
        "gd": False,
        "spacing": False,
        "epsilon": False,
    }
)
"""Every indicator that `score` knows, and which way it improves."""

_ALIASES = (
    {"hypervolume": "hv", "generationaldistance": "gd"}
    | dict.fromkeys(["ε", "εplus", "eps", "epsilonplus", "additiveepsilon"], "epsilon")
    | dict.fromkeys(
        ["nhv", "platemohv", "normalizedhypervolume", "normalisedhypervolume"], "hv_norm"
    )
)
_Flags = bool | Sequence[bool] | NDArray

# The cost of an exact hypervolume is exponential in the number of objectives.
MOST_EXACT_OBJECTIVES = 6
_MOST_EXACT_COST = 1e8  # beyond those, of rows ** (objectives / 2)
_MOST_HV_OBJECTIVES = 31  # moocore's
VOLUMES = ("hv", "rhv", "hv_norm")
OF_DESIGNS = ("igdx", "cover_rate", "psp", "rpsp")
_IF_NAMED = ("hv_norm", "gd", "spacing", "epsilon")  # programs rely on what `score` gives unasked


def igd(f: ArrayLike, pf: ArrayLike) -> float:
    """Inverted generational distance: the mean distance from a row of `pf` to the nearest of `f`.

    Example:
        >>> igd([[0, 1]], [[0, 1], [3, 5]])
        2.5
    """
    return _mean_nearest(*_pair("f", f, "pf", pf))


def igd_plus(f: ArrayLike, pf: ArrayLike, *, maximize: _Flags = False) -> float:
    """IGD+: as `igd`, counting only the objectives in which a solution is worse than the row."""
    import moocore

    f, pf = _pair("f", f, "pf", pf)
    signs = _signs(maximize, f.shape[1])
    return float(moocore.igd_plus(_widened(f * signs, 0), ref=_widened(pf * signs, 0)))


def gd(f: ArrayLike, pf: ArrayLike) -> float:
    """Generational distance: the mean distance from a row of `f` to the nearest of `pf`.

    Example:
        >>> gd([[0, 1], [3, 5]], [[0, 1]])
        2.5
    """
    f, pf = _pair("f", f, "pf", pf)
    return _mean_nearest(pf, f)


def epsilon(f: ArrayLike, pf: ArrayLike, *, maximize: _Flags = False) -> float:
    """Additive ε: how much all objectives of `f` must improve for it to weakly dominate `pf`.

    It is negative where `f` is better than `pf` throughout.

    Example:
        >>> epsilon([[1, 3], [3, 1]], [[0, 3], [1, 1]])
        2.0
    """
    import moocore

    f, pf = _pair("f", f, "pf", pf)
    signs = _signs(maximize, f.shape[1])
    copies = 2 if f.shape[1] == 1 else 1  # moocore wants two objectives
    f, pf = (np.tile(points * signs, copies) for points in (f, pf))
    return float(moocore.epsilon_additive(f, ref=pf))


def spacing(f: ArrayLike) -> float:
    """Schott's spacing: the sample deviation of the rows' distances to their nearest other row.

    Those distances are sums of absolute differences. A single row has no neighbour, and gives
    infinity, so that a run which found one point does not pass for evenly spread.

    Example:
        >>> spacing([[0, 3], [1, 2], [2, 1], [4, -1]])
        1.0
    """
    from scipy.spatial import KDTree

    if len(f := _points("f", f)) == 1:
        return math.inf
    return float(KDTree(f).query(f, k=2, p=1)[0][:, 1].std(ddof=1))


def igdx(x: ArrayLike, ps: ArrayLike) -> float:
    """IGD in decision space: the mean distance from a row of `ps` to the nearest of `x`."""
    return _mean_nearest(*_pair("x", x, "ps", ps))


def cover_rate(x: ArrayLike, ps: ArrayLike, ignore: Iterable[int] = ()) -> float:
    """The geometric mean, over the variables, of the share of the range of `ps` that `x` spans.

    A variable counts as covered if `ps` holds it constant or its index is in `ignore`.
    """
    x, ps = _pair("x", x, "ps", ps)
    low, high = ps.min(axis=0), ps.max(axis=0)
    counted = low < high
    for i in ignore:
        if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not 0 <= i < len(low):
            raise ValueError(f"ignore must hold indices from 0 to {len(low) - 1}, got {i!r}")
        counted[i] = False
    overlap = (np.minimum(high, x.max(axis=0)) - np.maximum(low, x.min(axis=0)))[counted]
    if (overlap <= 0).any():
        return 0.0
    return math.exp(np.log(overlap / (high - low)[counted]).sum() / len(low))


def psp(x: ArrayLike, ps: ArrayLike, ignore: Iterable[int] = ()) -> float:
    """Pareto sets proximity: `cover_rate / igdx`. Larger is better."""
    return _ratio(cover_rate(x, ps, ignore), igdx(x, ps))


def rpsp(x: ArrayLike, ps: ArrayLike, ignore: Iterable[int] = ()) -> float:
    """1/PSP, which is infinite where the cover rate is 0."""
    return _ratio(igdx(x, ps), cover_rate(x, ps, ignore))


def hypervolume(f: ArrayLike, ref: ArrayLike, *, maximize: _Flags = False) -> float:
    """The volume that `f` dominates, up to the point `ref`.

    It is exact up to six objectives. With more, unless the rows are few, it is a seeded Monte Carlo
    estimate, and a warning says so.

    `ref` is in the units and signs of `f`. Rows that do not beat it in every objective add nothing.

    Example:
        >>> hypervolume([[1, 2], [2, 1]], ref=[3, 3])
        3.0
    """
    import moocore

    f = _points("f", f)
    signs, ref = _signs(maximize, f.shape[1]), _corner(ref, f.shape[1])
    f, ref, n_obj = f * signs, ref * signs, f.shape[1]
    if n_obj > _MOST_HV_OBJECTIVES:
        raise ValueError(f"the hypervolume takes {_MOST_HV_OBJECTIVES} objectives at most: {n_obj}")
    f = f[(f < ref).all(axis=1)]
    if not len(f):
        return 0.0
    if n_obj <= MOST_EXACT_OBJECTIVES or len(f) <= max(12, _MOST_EXACT_COST ** (2 / n_obj)):
        return float(moocore.hypervolume(_widened(f, 0), ref=_widened(ref, 1)))
    warnings.warn(f"with {n_obj} objectives, the hypervolume is a seeded estimate", stacklevel=2)
    span = ref - f.min(axis=0)  # the estimate is best in a cube
    share = moocore.hv_approx((f - ref) / span, ref=np.zeros(n_obj), seed=0, method="DZ2019-MC")
    return float(share * span.prod())


def normalized_hypervolume(f: ArrayLike, pf: ArrayLike) -> float:
    """PlatEMO's HV, between 0 and 1, for objectives that are minimised.

    It is the share that `f` dominates of a box. The box starts at the origin, or at the least
    value of `f` where that is negative, and is 1.1 times as long as the front `pf` needs.

    Example:
        >>> round(normalized_hypervolume([[0, 0.55]], pf=[[0, 1], [1, 0]]), 6)
        0.5
    """
    f, pf = _pair("f", f, "pf", pf)
    low = np.minimum(f.min(axis=0), 0)
    if not ((span := 1.1 * (pf.max(axis=0) - low)) > 0).all():
        return 0.0
    return hypervolume((f - low) / span, np.ones(len(span)))


def rhv(f: ArrayLike, ref: ArrayLike, *, maximize: _Flags = False) -> float:
    """1/hypervolume, which is infinite where no row beats `ref`."""
    return _ratio(1, hypervolume(f, ref, maximize=maximize))


def cec_hypervolume(f: ArrayLike, ref: ArrayLike) -> float:
    """What the CEC 2019 and 2020 code calls hypervolume; for comparing with published tables only.

    It sweeps the first two objectives and ignores the others. Dominated rows and rows beyond `ref`
    change it, and it can be negative. Otherwise, with two objectives, it equals `hypervolume`.
    """
    f = _points("f", f)
    ref = _corner(ref, f.shape[1])
    if f.shape[1] < 2:
        raise ValueError("cec_hypervolume needs at least two objectives, but f has one")
    f1, f2 = f[np.argsort(f[:, 0], kind="stable"), :2].T
    return float(np.sum((f1 - ref[0]) * np.diff(f2, prepend=ref[1])))


def applicable(
    problem: Problem, names: str | Iterable[str] | None = None, *, ref: ArrayLike | None = None
) -> list[str]:
    """The indicators that `score` would return for these arguments, or the error it would raise."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, as from jmmo.problems.get; got {problem!r}")
    if names is None:
        many = ref is None and problem.has_pareto_front and problem.n_obj > MOST_EXACT_OBJECTIVES
        unasked = _IF_NAMED + VOLUMES * many
        chosen = [
            n for n in LARGER_IS_BETTER if n not in unasked and not _obstacle(problem, n, ref)
        ]
    else:
        chosen = list(dict.fromkeys(map(_spelling, [names] if isinstance(names, str) else names)))
    for name in chosen:
        if obstacle := _obstacle(problem, name, ref):
            raise ValueError(f"{name} does not apply to {problem.name}: {obstacle}")
    if ref is not None:
        _corner(ref, problem.n_obj)
        if not any(name.endswith("hv") for name in chosen):
            raise ValueError(f"ref is the hypervolume's point, but none of {chosen} uses it")
    return chosen


def if_named(problem: Problem) -> list[str]:
    """The indicators that apply to the problem, but that `score` computes only by name."""
    return [name for name in _IF_NAMED if not _obstacle(problem, name, None)]


def score(
    problem: Problem,
    x: ArrayLike | None,
    f: ArrayLike,
    names: str | Iterable[str] | None = None,
    *,
    local: bool = True,
    ref: ArrayLike | None = None,
) -> dict[str, float]:
    """Compute indicators with a problem's own reference sets and conventions.

    Args:
        problem: A benchmark, or a `Problem` with reference sets; or any, if `ref` is given.
        x: The solutions, `(n, n_var)`. With None, the indicators of designs are NaN.
        f: Their objectives, `(n, n_obj)`.
        names: Keys of `LARGER_IS_BETTER`. Left out: all that apply to the problem, except that
            `hv_norm`, `gd`, `spacing` and `epsilon` need naming, as do `hv` and `rhv` beyond six
            objectives if there is no `ref`.
        local: False scores against the global Pareto sets alone.
        ref: The hypervolume's point, in place of the benchmark's `hv_ref`.
    """
    chosen = applicable(problem, names, ref=ref)
    x = _labels.designs("x", x, problem.var_names, problem.choices)
    f = _labels.in_order("f", f, problem.obj_names)
    blank, f = OF_DESIGNS if x is None else (), _points("f", f)
    x = np.broadcast_to(math.nan, (len(f), problem.n_var)) if x is None else _points("x", x)
    if (x.shape, f.shape) != ((len(x), problem.n_var), (len(x), problem.n_obj)):
        raise ValueError(
            f"{problem.name} needs x of shape (n, {problem.n_var}) and f of shape "
            f"(n, {problem.n_obj}), got {x.shape} and {f.shape}"
        )
    formulas: dict[str, Callable[[], float]] = {
        "hv": lambda: hypervolume(f, corner(), maximize=problem.maximize),
        "rhv": lambda: _ratio(1, value("hv")),
        "spacing": lambda: spacing(f),
    }
    if problem.has_pareto_set or problem.has_pareto_front:
        formulas |= {
            "igdx": lambda: _wrapped_igdx(problem, x, problem.pareto_set(local=local)),
            "igd": lambda: igd(f, problem.pareto_front(local=local)),
            "igd_plus": lambda: igd_plus(
                f, problem.pareto_front(local=local), maximize=problem.maximize
            ),
            "cover_rate": lambda: cover_rate(
                x, problem.pareto_set(local=local), getattr(problem, "cover_ignore", ())
            ),
            "psp": lambda: _ratio(value("cover_rate"), value("igdx")),
            "rpsp": lambda: _ratio(value("igdx"), value("cover_rate")),
            "hv_norm": lambda: normalized_hypervolume(f, problem.pareto_front(local=local)),
            "cec_hv": lambda: cec_hypervolume(f, corner()),
            "cec_rhv": lambda: _ratio(1, value("cec_hv")),
            "gd": lambda: gd(f, problem.pareto_front(local=local)),
            "epsilon": lambda: epsilon(
                f, problem.pareto_front(local=local), maximize=problem.maximize
            ),
        }

    def corner() -> NDArray:
        return problem.hv_ref if ref is None else np.asarray(ref)

    @functools.cache
    def value(name: str) -> float:
        return formulas[name]()

    return {name: math.nan if name in blank else value(name) for name in chosen}


def _spelling(name: str) -> str:
    # Matching drops punctuation, which would turn IGD+ into IGD.
    if isinstance(name, str):
        name = name.replace("+", "_plus")
        name = _ALIASES.get(fold(name), name)
    return match("indicator", name, LARGER_IS_BETTER)


def _obstacle(problem: Problem, name: str, ref: ArrayLike | None) -> str | None:
    """Why the indicator cannot be computed for the problem, if it cannot."""
    if name == "spacing":
        return None
    if name in VOLUMES and problem.has_pareto_front and problem.n_obj > _MOST_HV_OBJECTIVES:
        return f"it takes {_MOST_HV_OBJECTIVES} objectives at most"
    if name in ("hv", "rhv"):
        known = ref is not None or problem.has_pareto_front
        return None if known else "it needs a reference point; pass ref"
    if name.startswith("cec_") and not getattr(problem, "suite", "").startswith("cec"):
        return "it serves to compare with the CEC suites' tables only; use hv"
    if name in OF_DESIGNS and not problem.has_pareto_set:
        advice = "; give the Problem a pareto_set" * (not isinstance(problem, Benchmark))
        return f"it has no reference set in decision space{advice}"
    if name not in OF_DESIGNS and not problem.has_pareto_front:
        return "it has no reference sets of objectives; give the Problem a pareto_front, or use hv"
    if name == "hv_norm" and problem.maximize.any():
        return "it is defined for objectives that are minimised; use hv"
    return None


def _mean_nearest(points: NDArray, reference: NDArray) -> float:
    from scipy.spatial import KDTree

    return float(KDTree(points).query(reference)[0].mean())


def _wrapped_igdx(problem: Problem, x: NDArray, ps: NDArray) -> float:
    """`igdx`, the short way round in each periodic variable."""
    if not problem.periodic.any():
        return igdx(x, ps)
    from scipy.spatial import KDTree

    periods = problem.periodic * (problem.upper - problem.lower)  # 0 is none
    x, ps = (
        np.where(periods, a % np.where(periods, periods, 1), a) for a in _pair("x", x, "ps", ps)
    )
    x, ps = (np.where(a == periods, 0, a) for a in (x, ps))  # to which a tiny negative one rounds
    return float(KDTree(x, boxsize=periods).query(ps)[0].mean())


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.inf


def _widened(values: NDArray, fill: float) -> NDArray:
    """Add a neutral objective to a single one, as moocore wants two."""
    if values.shape[-1] > 1:
        return values
    return np.concatenate([values, np.full_like(values, fill)], axis=-1)


def _numbers(label: str, values: ArrayLike) -> NDArray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must be an array of real numbers: {error}") from None


def _points(label: str, values: ArrayLike) -> NDArray:
    points = _numbers(label, values)
    if points.size == 0:
        raise ValueError(f"{label} is empty (shape {points.shape}): there is nothing to score")
    if points.ndim != 2:
        raise ValueError(f"{label} must be a matrix with a row per point, got shape {points.shape}")
    if not np.isfinite(points).all():
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise ValueError(
            f"{label}[{row}, {column}] is {points[row, column]}: drop rows with NaN or infinity"
        )
    return points


def _pair(label: str, values: ArrayLike, other: str, sample: ArrayLike) -> tuple[NDArray, NDArray]:
    points, reference = _points(label, values), _points(other, sample)
    if points.shape[1] != reference.shape[1]:
        raise ValueError(
            f"{label} and {other} must have the same number of columns, got shapes {points.shape} "
            f"and {reference.shape}"
        )
    return points, reference


def _corner(ref: ArrayLike, n_obj: int) -> NDArray:
    corner = np.atleast_1d(_numbers("ref", ref))
    if corner.shape != (n_obj,) or not np.isfinite(corner).all():
        raise ValueError(f"ref must be {n_obj} finite numbers, one per objective; got {ref!r:.80}")
    return corner


def _signs(maximize: _Flags, n_obj: int) -> NDArray:
    flags = np.asarray(maximize)
    if flags.dtype != bool or flags.shape not in ((), (n_obj,)):
        raise ValueError(
            f"maximize must be True, False or {n_obj} such flags, one per objective; "
            f"got {maximize!r:.80}"
        )
    return np.where(flags, -1.0, 1.0)
