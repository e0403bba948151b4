"""The public home of `jmmo.analysis.plot`."""

from jmmo.analysis import plot as _source
from jmmo.analysis.plot import *  # noqa: F403

__all__ = _source.__all__
__doc__ = _source.__doc__
