"""Reading the arguments of `Optimizer.tell`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.engine import warm_start
from jmmo.engine.run.eval_cache import design_keys
from jmmo.problems import outputs

LABELS = {"g": "constraints", "h": "equalities"}


def rows_among(x: NDArray, out: NDArray) -> NDArray:
    """Which row of `out` each design is. Under noise, a design may be out more than once."""
    free: dict[bytes, list[int]] = {}
    for row, key in enumerate(design_keys(out)):
        free.setdefault(key, []).append(row)
    rows = []
    for design, key in zip(x, design_keys(x), strict=True):
        if not free.get(key):
            raise ValueError(
                f"the design {design.tolist()} is not out: it was told already, or never asked "
                "for. Give x exactly as ask returned it"
            )
        rows.append(free[key].pop(0))
    return np.array(rows, int)


def tables(f: Any, g: Any, h: Any, rows: int, obj_names: Sequence[str]) -> dict[str, NDArray]:
    """The arguments of `tell`, by part."""
    if rows == 1 and _is_bare_nan(f):
        f = np.full(len(obj_names), np.nan)
    if isinstance(f, list | tuple):
        f = [outputs.in_order("f", "f", row, obj_names) for row in f]
        for row in f:
            outputs.refuse_bare_flag("f", row)
    if isinstance(f, list) and any(isinstance(row, Mapping) for row in f):
        f = _by_part(f)
    given = [*outputs.parts("fn", f)] if isinstance(f, Mapping) else [("f", "f", f)]
    for part, values in (("g", g), ("h", h)):
        given += [] if values is None else outputs.parts(LABELS[part], values)
    found: dict[str, NDArray] = {}
    for part, name, values in given:
        values = outputs.in_order(name, part, values, obj_names)
        table = warm_start.table(name, values, rows, len(obj_names) if part == "f" else None)
        found[part] = np.hstack([found[part], table]) if part in found else table
    return found


def _is_bare_nan(f: Any) -> bool:
    """Whether a design's objectives are one NaN or infinity, alone or in a list."""
    value = f[0] if isinstance(f, list) and len(f) == 1 else f
    return isinstance(value, float) and not np.isfinite(value)


def _by_part(rows: Sequence[Any]) -> dict[str, Any]:
    """A dict for each design as one for all. A bare NaN stands for a design that failed."""
    rows = [
        {k: v for k, v in r.items() if k != "info"} if isinstance(r, Mapping) else r for r in rows
    ]
    like = next(row for row in rows if isinstance(row, Mapping))
    failed = {part: np.full(np.shape(values), np.nan) for part, values in like.items()}
    full = [failed if _is_bare_nan(row) else row for row in rows]
    if not all(isinstance(row, Mapping) and row.keys() == like.keys() for row in full):
        raise ValueError(f"the values of every design must be a dict with the keys {list(like)}")
    return {part: [row[part] for row in full] for part in like}
