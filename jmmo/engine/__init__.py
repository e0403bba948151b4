"""From a call to its results. The entry points are here; `core`, `xla` and `run` do the work."""
