"""Where the pickled results of jmmo 0.1 and 0.2 look for their classes."""

from jmmo.results.result import Evaluations, Result, Runs, Snapshot

__all__ = ["Evaluations", "Result", "Runs", "Snapshot"]
