"""Indicators, statistics and plots of finished results."""
