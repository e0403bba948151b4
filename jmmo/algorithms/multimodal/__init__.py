"""Algorithms that keep several sets of best designs."""
