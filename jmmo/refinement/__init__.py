"""Polishing results with gradients."""
