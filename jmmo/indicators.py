"""The public home of `jmmo.analysis.indicators`."""

from jmmo.analysis import indicators as _source
from jmmo.analysis.indicators import *  # noqa: F403

__all__ = _source.__all__
__doc__ = _source.__doc__
