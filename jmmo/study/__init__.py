"""Sweeps, their store and their reports."""
