"""Checking the whole numbers that people give."""

import numbers
from typing import Any

import numpy as np


def is_whole(value: Any, low: int, high: int | None = None, *, floats: bool = False) -> bool:
    """Whether `value` is a whole number from `low` to `high`. With `floats`, `1e4` is one."""
    number: Any = np.asarray(value).item() if floats and np.ndim(value) == 0 else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        return False
    integral = isinstance(number, numbers.Integral) or (floats and number % 1 == 0)
    return bool(integral and low <= float(number) and (high is None or number <= high))


def whole(label: str, value: Any, low: int, high: int | None = None, *, floats: bool = True) -> int:
    """Return `value` as an int, or raise a ValueError that names it."""
    if not is_whole(value, low, high, floats=floats):
        limits = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{label} must be a whole number {limits}, got {value!r}")
    return int(value)
