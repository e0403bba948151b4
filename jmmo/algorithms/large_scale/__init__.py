"""Algorithms for hundreds of variables."""
